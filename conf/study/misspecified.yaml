# @package _global_
name: misspecified
aims: >-
  The paper's closing question: how do selection and estimation fare when the frailty is not normal, as the
  model assumes? Every distribution has mean zero and the same variance.
scenario:
  m: 600
grid:
  theta: [0.5, 1.5]
  frailty_distribution: [normal, loggamma, t, mixture]
methods: [reml_oracle, reml_alasso, reml_scad, marginal_oracle, marginal_scad]
replications: 500
figures:
  figure1: {theta: 1.5, method: [reml_oracle, reml_scad, marginal_oracle, marginal_scad]}
  figure2: {theta: 1.5, frailty_distribution: [normal, loggamma]}
