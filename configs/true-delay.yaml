# Do figure 6's thresholds survive the true delay? One line of figure 6(a), by M=2 and by `full`.
results: results/true-delay
figures: []
designs: []
studies:
  - name: true-delay
    model: bistable
    sigma: 1
    s_cor: 0.3
    gain: {from: 0.3, to: 1.5, count: 49}
    delay: [0, 0.1, 0.2, 0.3, 0.4]
    methods: [m2, full]
