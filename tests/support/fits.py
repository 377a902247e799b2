"""What several tests of fits share."""

import numpy as np
import pandas as pd

MARGINAL = {"estimator": "marginal"}


BLADDER = {"time": None, "start": "start", "stop": "stop", "event": "status", "event_value": 1} | MARGINAL
BLADDER |= {"incidence": "treatment + number", "latency": "treatment + bs(size, df=3)", "prior_sd": 2.5}


def one_gap(seed, m):
    rng = np.random.default_rng(seed)
    wait, end = np.where(rng.random(m) < 0.25, np.inf, rng.weibull(2, m)), rng.uniform(4, 8, m)
    return pd.DataFrame({"gap": np.minimum(wait, end), "event": wait < end, "x": rng.normal(size=m)})


def three_arms(names):
    """Nobody in the first is cured."""
    rng = np.random.default_rng(0)
    event = (np.arange(25) < np.array([[25], [10], [13]])).ravel()
    gap = np.where(event, rng.exponential(size=75), 15.0)
    return pd.DataFrame({"arm": np.repeat(list(names), 25), "gap": gap, "event": event})
