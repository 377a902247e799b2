"""What can and cannot be said when follow-up is short, in all the data or in one stratum."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.helpers import fit, recorded_data, small_data

PLAIN = {"estimator": "marginal", "frailty": "none", "latency": "x"}


def cohorts(follow_up, cured, slower=1.0, share=0.5):
    """The uncured have a median of 6.93. The second cohort is followed only so long."""
    rng, m = np.random.default_rng(0), 1000
    second = np.arange(m) < share * m
    wait = np.where(rng.random(m) < cured, np.inf, rng.exponential(10 * np.where(second, slower, 1), m))
    end = np.where(second, follow_up, rng.uniform(100, 250, m))
    columns = {"gap": np.minimum(wait, end), "event": wait <= end, "cohort": np.where(second, "new", "old")}
    return pd.DataFrame(columns | {"id": np.arange(m), "x": rng.normal(size=m)})


def test_short_follow_up_warns():
    data = small_data(follow_up=1.0, tau=1.0)
    data.loc[data["gap"].idxmax(), ["event", "id"]] = 1, 0
    assert "Follow-up may be too short" in fit(data).summary()
    assert "Follow-up may be too short" not in fit(small_data(tau=1.0)).summary()


@pytest.mark.parametrize(
    ("design", "warns"),
    [
        ({"follow_up": 4}, True),
        ({"follow_up": 250, "slower": 30}, True),
        ({"follow_up": 250}, False),
        ({"follow_up": 4, "share": 0.05}, False),
    ],
)
def test_long_follow_up_in_one_stratum_does_not_vouch_for_another(design, warns):
    result = fit(cohorts(cured=0.3, **design), **PLAIN, incidence="1", strata="cohort", tail="zero")
    assert any("in some strata ('new')" in note for note in result.notes) == warns


def test_no_median_is_read_past_a_stratums_last_event():
    short, long = (fit(cohorts(end, 0), **PLAIN, incidence=None, strata="cohort") for end in (2, 20))
    assert short.median_time is None
    assert "not reached by the last event of every stratum" in short.summary()
    assert long.median_time == pytest.approx(np.median(cohorts(20, 0)["gap"]), rel=0.02)


def test_a_stratum_whose_subjects_all_fail_early_leaves_the_median_known():
    data = cohorts(250, 0, slower=0.02, share=0.3)
    result = fit(data, **PLAIN, incidence=None, strata="cohort")
    assert data.loc[data["cohort"] == "new", "gap"].max() < data["gap"].median()
    assert result.median_time == pytest.approx(data["gap"].median(), rel=0.02)


def test_covariates_that_change_within_a_first_gap_leave_no_median():
    options = {"time": None, "start": "start", "stop": "stop", "incidence": "x1", "latency": "dose"}
    changing, fixed = (
        fit(recorded_data(changing=each), **options, estimator="marginal", entry="entry")
        for each in (True, False)
    )
    assert changing.median_time is None
    assert "median" not in changing.summary().lower()
    assert f"first event of the uncured = {fixed.median_time:g}" in fixed.summary()


def test_a_refit_without_the_changing_covariate_is_a_fit_of_whole_gaps():
    data = recorded_data()
    data["noise"] = np.random.default_rng(0).normal(size=len(data))
    options = {"time": None, "start": "start", "stop": "stop", "incidence": None, "estimator": "marginal"}
    refit = fit(data, **options, latency="x1 + noise", offset="shift").select("scad").refit()
    plain = fit(data, **options, latency="x1", offset="shift")
    assert refit.log_likelihood == pytest.approx(plain.log_likelihood)
    assert refit.median_time == plain.median_time is not None


@pytest.mark.parametrize("incidence", [None, "1"])
@pytest.mark.parametrize(("first", "warns"), [(6, True), (4, True), (3.05, False), (1, False)])
def test_a_stretch_with_nobody_at_risk_is_named(incidence, first, warns):
    rng, late = np.random.default_rng(0), np.arange(3000) >= 1500
    wait = np.where(rng.random(3000) < 0.3, np.inf, rng.exponential(5, 3000))
    entry, end = late * rng.uniform(first, 10, 3000), np.where(late, 60, rng.uniform(2, 3, 3000))
    data = pd.DataFrame({"gap": np.minimum(wait, end), "event": wait <= end, "entry": entry})
    data = data.assign(id=data.index, x=rng.normal(size=3000)).query("gap > entry")
    notes = " ".join(fit(data, **PLAIN, incidence=incidence, entry="entry").notes)
    assert bool(re.search(rf"Hardly anybody is at risk from time (3|2.99\d) to {first:.0f}", notes)) == warns
