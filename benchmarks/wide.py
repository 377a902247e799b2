"""Prints the mean seconds of a direct selection, on the design of study=wide with one gap a subject."""

import json
import sys
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.timing import seconds
from fmcure_core import select
from simstudy import Scenario, simulate

DATA_SETS = 3


def wide_data(m: int, columns: int, seed: int) -> pd.DataFrame:
    """Past what a scenario allows, the chain of null covariates is carried on here."""
    alpha, beta = np.zeros(42), np.zeros(41)
    alpha[[0, 1, 11, 21, 31, 41]], beta[[0, 5, 15, 25, 35]] = (
        [0.7, 1, -1, 1, -1, 1],
        [0.7, -0.7, 0.7, -0.7, 0.7],
    )
    design = {"covariates": "ar1", "frailty": "none", "max_gaps": 1, "mu": 0.02, "tau": 0.8}
    data = simulate(Scenario(m=m, alpha=tuple(alpha), beta=tuple(beta), **design), seed)
    noise, last = np.random.default_rng([seed, 1]).normal(size=(columns - 41, m)), data["x41"].to_numpy()
    for row in noise:
        last = row[:] = 0.5 * last + 0.75**0.5 * row
    return data.join(pd.DataFrame(noise.T, columns=[f"x{number}" for number in range(42, columns + 1)]))


if __name__ == "__main__":
    m, columns, criterion = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
    options = {
        "time": "gap",
        "event": "event",
        "subject": "id",
        "incidence": ".",
        "latency": ".",
        "frailty": "none",
    }
    calls = (
        partial(select, wide_data(m, columns, seed), criterion=criterion, **options)
        for seed in range(DATA_SETS)
    )
    print(json.dumps({"seconds": np.mean([seconds(call) for call in calls])}))
