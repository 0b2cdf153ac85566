# A global energy balance, in kelvin and years: absorbed sunlight less thermal radiation.
# Ice raises the albedo below 265 K, which gives a warm state at 288 K and a frozen one at 234 K.
# The noise is far stronger than Earth's, so that tipping can be simulated.
results: results/climate
figures: []
models:
  climate:
    drift: "(sun*(0.5 + 0.2*tanh((x - 265)/10)) - emissivity*5.67e-8*x**4)/capacity"
    parameters: {sun: 342, emissivity: 0.61, capacity: 10}
    target: 288
studies:
  - {name: climate, model: climate, sigma: 9, s_cor: 1, gain: [0, 0.2], delay: 1, paths: 1e5}
designs: []
