"""Prints the mean seconds of the further models' fits. Those that are compared take turns."""

import json
import sys
import warnings
from collections.abc import Callable
from functools import partial

import pandas as pd

import fmcure_core as fm
from benchmarks.timing import TERMS, fit, paper_data, seconds

DYING = {
    "end": 2000,
    "death": {"baseline": {"kind": "exponential", "rate": 0.0003}, "effects": {"x1": 0.5}, "loading": 1},
}
MODELS = {
    "jumps": {},
    "weibull": {"baseline": "weibull"},
    "spline": {"baseline": "spline"},
    "death": {"death": fm.Death(event="death", terms=TERMS[:2])},
}
Calls = dict[str, Callable[[], object]]
marginal = partial(fit, estimator="marginal")


def kinds(seed: int) -> Calls:
    data, dying, small = paper_data(1000, seed), paper_data(1000, seed, **DYING), paper_data(300, seed)
    return {name: partial(marginal, data, **MODELS[name]) for name in ("jumps", "weibull", "spline")} | {
        "death": partial(marginal, dying, **MODELS["death"]),
        "death as censoring": partial(marginal, dying),
        "small": partial(marginal, small),
        "small and profile": lambda: marginal(small).cure_fraction_interval,
    }


def strata(seed: int, model: str) -> Calls:
    data = paper_data(5000, seed)
    # Dealt in the order of their events, so that every stratum has enough for a spline.
    place = data["id"].map(data.groupby("id")["event"].sum().rank(method="first").astype(int))
    return {
        str(count): partial(marginal, data.assign(centre=place % count), strata="centre", **MODELS[model])
        for count in (50, 500)
    }


def sizes(seed: int, model: str) -> Calls:
    changes = DYING if model == "death" else {}
    return {
        str(m): partial(marginal, paper_data(m, seed, **changes), **MODELS[model]) for m in (10**4, 10**5)
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", fm.DataWarning)
    calls, data_sets, repeats = {"kinds": (kinds, 5, 5), "strata": (strata, 2, 1), "sizes": (sizes, 2, 1)}[
        sys.argv[1]
    ]
    times = [
        {name: seconds(call, repeats) for name, call in calls(seed, *sys.argv[2:]).items()}
        for seed in range(data_sets)
    ]
    print(json.dumps(pd.DataFrame(times).mean().to_dict()))
