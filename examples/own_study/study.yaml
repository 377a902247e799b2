name: noisy_covariate
aims: What does measurement error in x1 do, and what does ignoring the cure cost?
scenario:
  m: 300
  alpha: [1.0, -0.8, 0, 0.6]
  generator: study.py:noisy_x1
scenarios:
  - {beta: [-1.0, 0, 0.5]}
  - {beta: [-0.5, 0, 0.5]}
grid:
  parameters.noise: [0, 0.5]
methods:
  - marginal_oracle
  - marginal_scad
  - {name: No cure, callable: study.py:without_cure, options: {estimator: reml}}
replications: 20
