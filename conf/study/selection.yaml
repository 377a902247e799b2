# @package _global_
name: selection
aims: >-
  Which way of choosing terms for which truth: the paper's three large effects, a few weak ones, many moderate
  ones, and none. Each is set against the full fit.
scenarios:
  - {m: 200, theta: 0.5}
  - {m: 200, theta: 1.5}
  - {m: 600, theta: 0.5}
  - {m: 600, theta: 1.5}
  # Weak
  - {m: 300, theta: 1.0, alpha: [1, 0.4, -0.3, 0.2, 0, 0, 0, 0, 0], beta: [0.3, 0, -0.2, 0, 0.15, 0, 0, 0]}
  # Dense
  - {m: 300, theta: 1.0, alpha: [1, 0.5, -0.5, 0.4, -0.4, 0.3, -0.3, 0.6, -0.2], beta: [0.4, -0.4, 0.3, -0.3, 0.5, -0.2, 0.2, 0.3]}
  # Null
  - {m: 300, theta: 1.0, alpha: [1, 0, 0, 0, 0, 0, 0, 0, 0], beta: [0, 0, 0, 0, 0, 0, 0, 0]}
methods: [marginal_full, marginal_alasso, marginal_scad, marginal_average]
replications: 500
figures:
  figure1: {m: 300}
  figure2: {m: 300}
