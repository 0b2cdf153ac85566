# Phosphorus in a shallow lake: loading, flushing, and recycling from the sediment, which
# switches on as the water turns turbid. The lake is clear near 0.5 and turbid near 1.45.
# The flushing rate fluctuates, so the noise is proportional to x.
results: results/lake
figures: []
models:
  lake:
    drift: "load - x + x**steepness/(1 + x**steepness)"
    parameters: {load: 0.5, steepness: 8}
    coupling: "x"
    target: 0.504
studies:
  - {name: lake, model: lake, sigma: 0.35, s_cor: 0.2, gain: [0, 0.2], delay: 0.3, paths: 1e5}
designs:
  - {name: lake, model: lake, sigma: 0.35, s_cor: 0.2, delay: 0.3, max_risk: 0.005}
