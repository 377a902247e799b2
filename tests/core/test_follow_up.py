"""What can and cannot be said when follow-up is short, in all the data or in one stratum."""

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
    assert "Maller and Zhou" in fit(data).summary()
    assert "Maller and Zhou" not in fit(small_data(tau=1.0)).summary()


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
