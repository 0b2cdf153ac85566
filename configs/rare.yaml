# Risks too small for plain simulation, beside the paper's theory and the solver without its steps.
results: results/rare
figures: []
designs: []
studies:
  - name: tail
    model: bistable
    sigma: 0.35
    s_cor: 0.25
    gain: [1, 2]
    delay: 0.3
    methods: [m2, full, rare]
    rtol: 0.1
