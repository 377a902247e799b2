# @package _global_
name: histories
aims: >-
  What is lost by fitting the paper's model when patients die, are cured for good, or have another kind of frailty?
  Each design is fitted with its own structure and with the paper's, on exact times and in whole weeks.
scenario:
  m: 600
  variables:
    arm: {kind: randomised, share: 0.5}
    age: {kind: normal}
  incidence: {Intercept: 0.8, arm: -0.6, age: 0.5}
  latency: {arm: -0.5, age: 0.4}
  # The cumulative hazard is (t / 250)^1.2.
  baseline: {kind: weibull, mu: 0.0013257816, tau: 1.2}
  theta: 1
  max_gaps: 40
  accrual: 1000
  end: 2000
scenarios:
  - name: Death, loading 1
    death: {baseline: {kind: exponential, rate: 0.0005}, effects: {arm: -0.5, age: 0.5}, loading: 1}
  - name: Death, loading 2
    death: {baseline: {kind: exponential, rate: 0.0005}, effects: {arm: -0.5, age: 0.5}, loading: 2}
  - {name: Incidence loading 0, incidence_loading: 0}
  # Here it is (t / 600)^1.2.
  - {name: Cured once, cure: once, theta: 0.5, baseline.mu: 0.00046368}
  - {name: Gamma frailty, frailty_distribution: gamma}
grid:
  time_unit: [null, 7]
methods:
  - {name: Own structure, method: marginal_full}
  - name: Paper's model
    method: marginal_full
    fit: {death: false, cure: each, distribution: normal, incidence_loading: 1}
replications: 500
