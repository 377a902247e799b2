# @package _global_
name: paper
aims: >-
  Regenerate the simulation study of Tawiah, Ng and McLachlan: how well do the adaptive lasso and SCAD
  select and estimate the effects of a frailty mixture cure model, beside an oracle that knows the true terms?
scenarios:
  - {censoring: paper25, m: 200, theta: 0.5}
  - {censoring: paper25, m: 200, theta: 1.5}
  - {censoring: paper25, m: 200, theta: 2.0}
  - {censoring: paper25, m: 600, theta: 0.5}
  - {censoring: paper25, m: 600, theta: 1.5}
  - {censoring: paper25, m: 600, theta: 2.0}
  - {censoring: paper25, m: 1000, theta: 1.5}
  - {censoring: paper40, m: 200, theta: 0.5}
  - {censoring: paper40, m: 200, theta: 2.0}
  - {censoring: paper40, m: 600, theta: 0.5}
  - {censoring: paper40, m: 1000, theta: 1.5}
methods: [reml_oracle, reml_alasso, reml_scad, ml_alasso, ml_scad]
replications: 100
figures:
  figure1: {censoring: paper40, m: [200, 600], theta: 0.5, method: [reml_alasso, reml_scad, reml_oracle]}
  figure2: {censoring: paper25, m: 600, theta: 1.5}
