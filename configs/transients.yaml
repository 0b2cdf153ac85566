# Transients: control pulls the bistable system out of its bad well, and a ramp pushes it in.
results: results/transients
figures: []
models:
  # The good well vanishes at t = 3.85.
  ramp: {drift: "x - x^3 - 0.1*t", target: 1}
studies:
  - {name: no-closure, model: bistable, sigma: 1.2, s_cor: 0.5, methods: [m0, m2, joint], paths: 1e5}
designs: []
evolutions:
  - name: rescue
    model: bistable
    sigma: 0.8
    s_cor: 0.1
    gain: 1
    delay: 0.05
    mean: -1
    std: 0.2
    times: [0.2, 0.6, 1.2, 4]
    paths: 1e6
  - {name: ramp, model: ramp, sigma: 0.2, mean: 1, std: 0, times: [2, 6, 8, 12], paths: 1e5}
  - name: gaussian-memory
    model: laser
    sigma: 2
    s_cor: 0.02
    autocorrelation: "exp(-(lag/s_cor)^2)/(sqrt(pi)*s_cor)"
    mean: 42
    std: 2
    times: [0.02, 0.1, 1, 5]
