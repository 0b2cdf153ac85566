# yaml-language-server: $schema=config.schema.json
# A file given with --configfile is merged over this one: mappings merge, lists replace.

seed: 2021
figures: [1, 2, 3, 4, 5, 6, 7, 8, 9]

monte_carlo:
  paths: 1e6
  paths_per_job: 1e7

# The paper does not state these. They are our choices.
choices:
  fig3_sigma: {from: 0.2, to: 1.5, count: 53}
  fig3_s_cor: {from: 0.1, to: 0.5, count: 41}
  fig5_gain: [1, 2, 3, 4]
  fig6_s_cor: {from: 0.1, to: 0.5, count: 17}
  fig6_delay: {from: 0, to: 0.4, count: 17}
  fig9_gain: [4, 7, 10]

models:
  bistable:
    drift: "x - x**3"
    coupling: "1"
    target: 1
  laser:
    drift: "Y - c1*x + c2*x**2 - c3*x**3"
    parameters: {Y: 292, c1: 59.79, c2: 3.19, c3: 0.046}
    coupling: "x"
    target: 42

studies:
  # Do theory and simulation agree on the regime?
  - name: regimes
    model: bistable
    sigma: [1.0, 1.2, 1.4]
    s_cor: 0.2
    gain: [0.2, 0.7, 1, 2.5]
    delay: 0.1
    paths: 1e6

designs:
  - {name: bistable, model: bistable, sigma: 1.2, s_cor: 0.25, delay: 0.1, max_risk: 0.02}
  - {name: laser, model: laser, sigma: 2, s_cor: 0.02, delay: 0.05, max_risk: 0.025}

evolutions: []
systems: []
