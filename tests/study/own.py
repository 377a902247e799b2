"""A user's methods and generators, some of them unruly."""

import os
import signal
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import fmcure_core as fm
import simstudy


def mean_gap(data, rng, shift=0.0):
    data["gap"] += shift  # Edits its input on purpose.
    noisy = data["gap"].mean() + rng.normal()
    return pd.DataFrame({"term": ["mean"], "estimate": [noisy], "se": [(1 + 1 / len(data)) ** 0.5]})


def normal_sample(scenario, rng, centre):
    return pd.DataFrame({"gap": rng.normal(centre, 1.0, scenario.m), "event": 1})


def _unlucky(data):
    return len(data) % 3 == 0


def raises(data):
    if _unlucky(data):
        raise ZeroDivisionError("<b>unlucky</b>")
    return pd.DataFrame({"submodel": ["latency"], "term": ["x1"], "estimate": [-1.0], "se": [0.1]})


def crashes(data):
    if _unlucky(data):
        os.kill(os.getpid(), signal.SIGKILL)
    return raises(data)


def renamed(scenario, rng):
    return simstudy.simulate(scenario, rng).rename(columns={"gap": "time"})


def with_holes(scenario, rng):
    data = simstudy.simulate(scenario, rng)
    return data.assign(x1=data["x1"].mask(np.random.random(len(data)) < 0.2))  # noqa: NPY002


def _fit(data, incidence, latency):
    return fm.fit(data, time="gap", event="event", subject="id", incidence=incidence, latency=latency)


def scad(data, scenario, rows="all", columns=("estimate", "se")):
    """The built-in reml_scad, with its dropped terms written in the ways that users write them."""
    table = _fit(data, scenario.columns, scenario.columns).select("scad").coefficients
    kept = table["estimate"] != 0
    table = {
        "all": table,
        "kept": table[kept],
        "slopes": table[kept & (table["term"] != "Intercept")],
        "blank": table.assign(se=table["se"].where(kept)),
    }[rows]
    return table[["submodel", "term", *columns]]


def refit(data, scenario):
    kept = scad(data, scenario, "slopes")
    return _fit(data, *(list(kept["term"][kept["submodel"] == name]) for name in ("incidence", "latency")))


def edits_its_option(data, terms):
    terms.append("x2")
    return pd.DataFrame({"submodel": ["latency"], "term": "x1", "estimate": len(terms)})


def edits_its_parameter(scenario, rng, sizes):
    sizes.reverse()
    scenario.parameters["sizes"].append(0)
    return normal_sample(scenario, rng, 0).head(sizes[0] + len(sizes))


def sometimes_without_se(data):
    se = np.nan if _unlucky(data) else 0.1
    return pd.DataFrame({"submodel": ["latency"], "term": ["x1"], "estimate": [-1.0], "se": [se]})


def near_truth(data, scenario, rng, sd, shift=0.0, claimed=None, fails=0.0, mute=0.0):
    """Latency estimates with a known bias and spread, which claim the standard error `claimed`."""
    truths = [each for each in scenario.truths if each.submodel == "latency"]
    noise = rng.normal(shift, sd, len(truths))
    if rng.random() < fails:
        raise ValueError("unlucky")
    claimed = np.nan if mute and rng.random() < mute else claimed
    table = pd.DataFrame(truths)
    return table[["submodel", "term"]].assign(estimate=table["truth"] + noise, se=claimed or sd)


def wild_at_times(data, scenario, rng):
    return near_truth(data, scenario, rng, 0.1, shift=500.0 * (rng.random() < 0.1))


def with_own_p(data, scenario, rng):
    return near_truth(data, scenario, rng, 0.1).assign(p=0.5, statistic=1.0)


def with_a_copy(data, scenario, rng):
    table = near_truth(data, scenario, rng, 0.1)
    return pd.concat([table, table[:1].assign(submodel="other", term="copy")])


def only_other(data, rng, se):
    return pd.DataFrame([{"submodel": "other", "term": "mean", "estimate": rng.normal(), "se": se}])


def cox(data):
    return fm.fit(data, time="gap", event="event", latency="x1", frailty="none", estimator="marginal")


def above(data, scenario, rng, least, zeros=False):
    """A selector that finds large latency effects only, and writes the others as zeros or not at all."""
    table = near_truth(data, scenario, rng, 0.1)
    kept = table["estimate"].abs() > least
    return table.assign(estimate=table["estimate"] * kept, se=table["se"] * kept) if zeros else table[kept]


def four_gaps(scenario, rng, coding):
    event = {
        "factor": pd.Categorical(["1", "1", "0", "1"]),
        "logical": ["TRUE", "TRUE", "FALSE", "TRUE"],
        "holes": [1, 1, np.nan, 0, 1, np.nan],
        "shifted": [2, 2, 1, 2],
    }[coding]
    return pd.DataFrame({"gap": 1.0, "event": event})


def like_the_pilot(data):
    roles = {"start": "start", "stop": "stop", "event": "status", "event_value": 1, "subject": "id"}
    return fm.fit(data, **roles, latency="treatment", frailty="none", estimator="marginal")


def of_four(scenario, rng):
    return pd.DataFrame({"id": range(4), "gap": 1.0, "event": 1, "y": rng.normal(size=4)})


def in_halves(scenario, rng):
    data = simstudy.simulate(scenario, rng).assign(start=0.0, stop=lambda rows: rows["gap"])
    halves = data.assign(stop=data["gap"] / 2, event=0), data.assign(start=data["gap"] / 2)
    data = pd.concat(halves).sort_values(["id", "start"])
    return data.assign(gap=data["stop"] - data["start"])


def with_twice_the_hazard(scenario, rng):
    return simstudy.simulate(replace(scenario, mu=2 * scenario.mu), rng)


def grumbles(data, scenario, rng):
    if _unlucky(data):
        warnings.warn("gave up", stacklevel=1)
    return near_truth(data, scenario, rng, 0.1)


def first_slope(result, data, times=1):
    if _unlucky(data):
        raise KeyError("unlucky")
    return times * result["estimate"][0]


def stalls(data, scenario, rng, flag):
    """Never returns from unlucky data while the file `flag` exists. It leaves word beside it."""
    while _unlucky(data) and os.path.exists(flag):
        open(f"{flag}.reached", "w").close()
        time.sleep(0.05)
    return near_truth(data, scenario, rng, 0.1)
