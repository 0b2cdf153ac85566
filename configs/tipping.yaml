# Will it tip by a given time? A forcing pushes a double well towards its fold, which is at 0.385.
results: results/tipping
figures: []
studies: []
designs: []
models:
  # The forcing is read from a table. Its numbers are made up for this example.
  pathway:
    drift: "x - x^3 - F(t)"
    series:
      F: {file: configs/pathway.csv, time: year, value: forcing}
    target: 1
    safe: [0, null]
  # The forcing rises to a peak and falls again. A quick one may pass the fold without harm.
  overshoot:
    drift: "x - x^3 - height*exp(-(speed*t)^2)"
    parameters: {height: 0.3, speed: 0.5}
    target: 1
    safe: [0, null]
first_passages:
  - name: pathway
    model: pathway
    sigma: [0.06, 0.08, 0.1]
    start_time: 2000
    times: {from: 2030, to: 2100, count: 15}
  - name: overshoot
    model: overshoot
    sigma: 0.08
    parameters: {height: [0.3, 0.4, 0.5], speed: [0.25, 0.5, 1]}
    start_time: -10
    start: 1
    times: 15
    rtol: 0.1
trajectories:
  - {name: pathway, model: pathway, sigma: 0.1, start_time: 2000, duration: 100}
