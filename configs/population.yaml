# Hutchinson's equation: a population feels its own crowding only after the delay tau.
# Past tau = pi/2 it cycles, even without noise. How often is it under a third of its capacity?
results: results/population
figures: []
designs: []
models:
  hutchinson:
    drift: "N*(1 - N(t - tau))"
    coupling: "N"
    variable: N
    parameters: {tau: 1.2}
    target: 1
    safe: [0.33, null]
studies:
  - name: crashes
    model: hutchinson
    sigma: 0.15
    calculus: ito
    parameters:
      tau: {from: 1.1, to: 1.9, count: 9}
    methods: []
    paths: 1e4
trajectories:
  - {name: hutchinson, model: hutchinson, sigma: 0.15, calculus: ito, duration: 60, paths: 3}
