# Every setting and its default. docs/config.md explains them.
defaults:
  - _self_
  - censoring: paper25
  - study: null
  - override hydra/job_logging: none

name: default
aims: null
home: .

scenario:
  m: 200
  theta: 0.5
  alpha: [1.2, -0.8, 0.6, 0, 0, 0, 1.0, 0, 0]
  beta: [-1.5, 0, 0, 1.5, 0, 0.9, 0, 0]
  covariates: exchangeable
  correlation: 0.5
  binary: []
  frailty: constant
  rho: 0.0
  frailty_distribution: normal
  max_gaps: 5
  follow_up: 2000
  time_unit: null
  noise: 0
  effects: {}
  generator: null
  parameters: {}
  estimands: {}
  name: null
  variables: null
  correlations: []
  incidence: null
  latency: null
  baseline: null
  cure: each
  clock: gap
  incidence_loading: 1.0
  accrual: null
  end: null
  dropout: null
  death: null
  centres: null
  members: null

censoring:
  target: null

pilot:
  data: null
  config: null

power:
  target: null
  term: null

scenarios: []
grid: {}

methods: [reml_oracle, reml_alasso, reml_scad]
fit:
  frailty: null
  tail: exponential
  prior_sd: null
  bins: 32
  tolerance: 1.0e-8
  max_iterations: 1000
  ties: auto
  baseline: jumps
  knots: 2
  cure: auto
  clock: auto
  distribution: auto
  incidence_loading: auto
  death: auto
  death_loading: free
  cluster: auto

measures: []
tables: []
time_limit: null

replications: 20
seed: 1
precision:
  measure: null
  mcse: null
  cap: 10000

figures:
  figure1: {}
  figure2: {}
  zip_plots: {}

out: results/${name}
n_jobs: null
shard:
  index: 0
  count: 1
dask:
  address: null

hydra:
  output_subdir: null
  sweep:
    subdir: .
  job:
    name: simstudy
    chdir: false
