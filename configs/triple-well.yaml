# A molecule with three conformations, to be held in the middle one.
results: results/triple-well
figures: []
models:
  triple:
    potential: "x^2*(x^2 - 2)^2/4"
    target: 0
studies:
  - name: triple-well
    model: triple
    sigma: {from: 0.3, to: 1.2, count: 31}
    s_cor: 0.1
    gain: {from: 0, to: 4, count: 41}
    delay: 0.1
designs: []
