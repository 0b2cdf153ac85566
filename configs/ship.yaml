# A ship that rolls in narrow-band waves, steadied by a fin that is late and saturates.
#
# x is the roll angle, in units of the angle of vanishing stability, and time is in units of the
# inverse natural frequency. Beyond |x| = 1 the ship capsizes, so the escape rate is the rate of
# capsizing. No ship comes back from that, so the rows say not_stationary and give the rate alone.
# The numbers are for illustration, and describe no real ship.
results: results/ship
figures: []
designs: []
models:
  ship:
    variables: [x, v]
    drift: ["v", "-damping*v - x + x^3 - fin"]
    definitions:
      demand: "kp*x(t - tau) + kd*v(t - tau)"
      fin: "top*tanh(demand/top)"
    # The first component of the filter is the waves' moment, and it drives the roll rate.
    coupling: [[0, 0], [waves, 0]]
    parameters: {damping: 0.2, kp: 0, kd: 0.3, tau: 0.4, top: 0.25, waves: 0.12}
    target: [0, 0]
    safe: "abs(x) < 1"
studies:
  - name: fin-gains
    model: ship
    # xi'' + 0.4 xi' + xi is white noise, so the waves peak near the ship's own frequency.
    filter: &sea
      a: [[0, -1], [1, 0.4]]
      b: [[0], [1]]
    parameters:
      kp: [-0.2, 0, 0.2]
      kd: [0.3, 0.6, 0.9]
    methods: [rare]
    rtol: 0.1
# The least fin effort for which the ship capsizes in a three-hour storm with a probability under
# 1e-6, whether the fin is 0.3 or 0.5 late. With a natural frequency of 1 rad/s, that is t = 10,800.
# The waves are lower than in the map above, where the fin saturates too often to come near that.
tunings:
  - name: storm
    model: ship
    filter: *sea
    vary:
      kp: [-0.5, 1]
      kd: [0, 2]
    cost: "fin^2"
    max_probability: 1e-6
    within: 10800
    across:
      tau: [0.3, 0.5]
      waves: 0.07
