"""Standard errors when a covariate moves with time, as the baseline hazard does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.numerics.marginal import refinement

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def ageing(seed=0, m=400, cured=0.0):
    """Everybody is about as old, and their age is brought up to date once a year."""
    rng = np.random.default_rng(seed)
    wait = np.where(rng.random(m) < cured, np.inf, rng.exponential(8, m))
    end = np.minimum(wait, rng.uniform(0, 40, m))
    rows = pd.DataFrame({"id": np.arange(m), "end": end, "seen": wait == end, "age": rng.uniform(10, 11, m)})
    rows = rows.assign(z=rng.integers(2, size=m)).loc[rows.index.repeat(np.ceil(end).astype(int))]
    rows = rows.assign(start=rows.groupby("id").cumcount()).reset_index(drop=True)
    stop = np.minimum(rows["start"] + 1, rows["end"])
    return rows.assign(stop=stop, event=rows["seen"] & (stop == rows["end"]), age=rows["age"] + rows["start"])


def marginal(rows, **options):
    roles = {"start": "start", "stop": "stop", "event": "event", "subject": "id", "estimator": "marginal"}
    return fm.fit(rows, **roles | {"latency": "age + z", "frailty": "none"} | options)


def test_the_errors_are_those_of_the_partial_likelihood():
    rows = ageing()
    table, information = marginal(rows).coefficients, 0.0
    for time in rows.loc[rows["event"], "stop"]:
        design = rows.loc[(rows["start"] < time) & (rows["stop"] >= time), ["age", "z"]].to_numpy()
        information += np.cov(design.T, aweights=np.exp(design @ table["estimate"]), bias=True)
    assert_allclose(table["se"], np.sqrt(np.linalg.inv(information).diagonal()), rtol=0.006)


@pytest.mark.parametrize("options", [{"incidence": "z"}, {"weights": "w"}, {"incidence": "1", "strata": "s"}])
def test_the_errors_are_those_with_a_bin_for_each_event(options):
    rows = ageing(cured=0.3).assign(w=lambda rows: 1.5 + rows["id"] % 3, s=lambda rows: rows["id"] % 2)
    usual, every = (marginal(rows, **options, bins=bins).coefficients["se"] for bins in (32, 400))
    assert_allclose(usual, every, rtol=0.02)


def test_a_term_that_only_follows_the_clock_gets_no_precise_estimate():
    result = marginal(ageing().assign(late=lambda rows: 1.0 * (rows["start"] >= 5)), latency="z * late")
    assert not result.converged or "almost nothing about latency late" in " ".join(result.notes)


def test_running_out_of_bins_is_said(monkeypatch):
    monkeypatch.setattr(refinement, "_MOST_ADDED", 1)
    assert "Raise bins" in " ".join(marginal(ageing()).notes)
