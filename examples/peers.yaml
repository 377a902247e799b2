# simstudy study=examples/peers.yaml
name: peers
aims: >-
  Set survival's coxph with a normal frailty against the frailty mixture cure model: with few cured,
  and with many. coxph ignores the cure, so its slopes are judged against the latency effects.
censoring: {mu: 0.02, tau: 0.8}
scenario:
  m: 200
  beta: [-0.8, 0.5]
scenarios:
  - {alpha: [4, 0, 0]}
  - {alpha: [1, -0.5, 0]}
fit:
  prior_sd: 2.5
methods:
  - marginal_full
  - {name: coxph, callable: peers.R:cox}
replications: 100
