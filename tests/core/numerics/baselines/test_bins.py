"""Standard errors where few bins would not do: covariates that move with time, and delayed entry."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.numerics.baselines import bins
from tests.helpers import fit, small_data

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
    monkeypatch.setattr(bins, "_MOST_ADDED", 1)
    assert "Raise bins" in " ".join(marginal(ageing()).notes)


def entering(seed, cured):
    """The risk set starts with a handful, and grows a hundredfold."""
    rng, m = np.random.default_rng(seed), 2500
    z = rng.binomial(1, 0.5, m)
    wait = rng.exponential(size=m) / np.exp(0.5 * z)
    wait[rng.random(m) < cured] = np.inf
    entry = rng.uniform(0, 3, m)
    end = np.minimum(wait, entry + rng.uniform(0, 6, m))
    rows = pd.DataFrame({"id": np.arange(m), "z": z, "entry": entry, "gap": end, "event": wait == end})
    return rows[end > entry]


def entered(rows, **options):
    return marginal(
        rows, **{"start": None, "stop": None, "time": "gap", "entry": "entry", "latency": "z"} | options
    )


@pytest.mark.parametrize("bins", [4, 32])
def test_the_band_under_delayed_entry_is_nelson_and_aalens(bins):
    rows, times = entering(29, 0.0), [0.3, 1.0, 2.0]
    ends = np.sort(rows.loc[rows["event"], "gap"])
    at_risk = np.array([((rows["entry"] < end) & (rows["gap"] >= end)).sum() for end in ends])
    hazard, variance = (np.cumsum(1.0 / at_risk**power)[ends.searchsorted(times) - 1] for power in (1, 2))
    band = entered(rows, latency="1", bins=bins).predict_survival(rows[:1], times, interval=True)
    assert_allclose(band["lower"], np.exp(-hazard * np.exp(1.959964 * np.sqrt(variance) / hazard)), rtol=1e-5)


def test_the_cure_fractions_error_under_delayed_entry_is_that_with_a_bin_for_each_event():
    usual, every = (entered(entering(29, 0.3), incidence="1", bins=bins) for bins in (32, 500))
    assert_allclose(usual.coefficients["se"], every.coefficients["se"], rtol=0.02)


def test_bins_are_doubled_until_a_weakly_identified_theta_settles():
    rows = small_data(m=600, max_gaps=1)
    few, every = (fit(rows, estimator="marginal", incidence=None, bins=bins) for bins in (8, 600))
    assert few.theta_se == pytest.approx(every.theta_se, rel=0.03)


def test_the_test_of_hazards_under_delayed_entry_is_the_partial_likelihoods_score_test():
    rows = entering(0, 0.0)
    result, ends = entered(rows), rows.loc[rows["event"], "gap"]
    cuts = np.quantile(ends, np.arange(1, 8) / 8, method="inverted_cdf")
    score, information = 0.0, 0.0
    for end, z in zip(ends, rows.loc[rows["event"], "z"], strict=True):
        others = rows["z"].to_numpy()[(rows["entry"] < end) & (rows["gap"] >= end)]
        mean = np.average(others, weights=np.exp(others * result.coefficients["estimate"][0]))
        trend = np.array([1.0, cuts.searchsorted(end)])
        score, information = (
            score + (z - mean) * trend,
            information + mean * (1 - mean) * np.outer(trend, trend),
        )
    expected = score @ np.linalg.solve(information, score)
    assert result.test_hazards()["statistic"][0] == pytest.approx(expected, rel=0.02)
