"""What several tests of designs share."""

ANALYSIS = """
{start: start, stop: stop, event: status, event_value: 1, subject: id, estimator: marginal, prior_sd: 2.5,
 incidence: number, latency: treatment + center(number)}
"""


THIOTEPA = "treatment[T.thiotepa]"
