# @package _global_
defaults:
  - paper
  - _self_

name: coverage
aims: >-
  Set the marginal estimator against the paper's REML in the paper's scenarios: bias, the coverage of 95%
  intervals, and selection.
methods: [reml_oracle, reml_full, reml_alasso, reml_scad, marginal_oracle, marginal_full, marginal_alasso, marginal_scad]
replications: 500
figures:
  figure1: {censoring: paper25, m: [200, 1000], theta: 1.5, method: [reml_oracle, marginal_oracle, reml_scad, marginal_scad]}
