"""A cohort that is recruited some time after its first gap began, so that early failures are never seen."""

from dataclasses import replace

import numpy as np

import fmcure_core as fm
import simstudy


def recruited_late(scenario, rng, latest):
    """Entry is uniform up to `latest`, on the scenario's grid of times if it has one."""
    everyone = simstudy.simulate(replace(scenario, m=4 * scenario.m), rng)
    first = everyone.drop_duplicates("id")
    entry = rng.uniform(0, latest, len(first))
    if unit := scenario.time_unit:
        entry = unit * np.floor(entry / unit)
    everyone["entry"] = 0.0
    everyone.loc[first.index, "entry"] = entry
    recruited = first.loc[first["gap"] > entry, "id"].head(scenario.m)
    return everyone[everyone["id"].isin(recruited)]


def fit(data, scenario, entry):
    true = [each for each in scenario.truths if each.is_slope and each.truth]
    terms = {name: [each.term for each in true if each.submodel == name] for name in ("incidence", "latency")}
    return fm.fit(data, time="gap", event="event", subject="id", entry=entry, estimator="marginal", **terms)
