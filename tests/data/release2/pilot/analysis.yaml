time: weeks
event: event
subject: id
incidence: x1
latency: x1 + arm
estimator: marginal
prior_sd: 2.5
