# A particle with inertia in a double well. The noise is a force, so it drives the velocity alone.
# Its exact density is proportional to exp(2x^2 - x^4 - 2v^2), so half of the mass is not safe.
results: results/oscillator
figures: []
studies: []
designs: []
systems:
  - name: oscillator
    variables: [x, v]
    drift: ["v", "x - x^3 - v/2"]
    coupling: [[0], [1]]
    target: [1, 0]
    safe: "x > 0"
    sigma: 0.5
    paths: 2e4
trajectories:
  - {name: oscillator, model: oscillator, sigma: 0.5, duration: 100, paths: 2}
