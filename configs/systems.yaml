# Several dimensions, and noise from shaping filters.
results: results/systems
figures: []
studies: []
designs: []
systems:
  - name: double-well-2d
    variables: [x, y]
    potential: "(x^2 - 1)^2/4 + (y - x/2)^2"
    coupling: [[1, 0], [0.3, 0.6]]
    target: [1, 0.5]
    filter: {s_cor: [0.2, 0.1]}
    gain: 1
    delay: 0.1
    rescaled: true
  # A damped oscillator of frequency 4 shapes the noise. Only its position drives the state.
  - name: narrow-band
    variables: x
    potential: "x^4/4 - x^2/2"
    coupling: [[1, 0]]
    target: 1
    filter:
      a: [[0, -1], [16, 1]]
      b: [[0], [16]]
    gain: 1
    delay: 0.1
    rescaled: true
