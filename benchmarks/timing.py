"""The data and the call that the timings share."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import pandas as pd

import fmcure_core as fm
from simstudy import Scenario, simulate

TERMS = Scenario().columns


def paper_data(m: int, seed: int, **changes: Any) -> pd.DataFrame:
    return simulate(Scenario(**{"m": m, "theta": 1.5} | changes), seed)


def fit(data: pd.DataFrame, **options: Any) -> fm.Fit:
    result = fm.fit(data, time="gap", event="event", subject="id", incidence=TERMS, latency=TERMS, **options)
    if not result.converged:
        raise SystemExit(result.message)
    return result


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    """The median, which a busy moment does not move."""
    times = []
    for _ in range(repeats):
        started = perf_counter()
        call()
        times.append(perf_counter() - started)
    return sorted(times)[repeats // 2]
