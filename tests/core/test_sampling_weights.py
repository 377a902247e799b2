"""Sampling weights that differ much between subjects: in direct selection, and in the bands of curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from tests.helpers import fit, small_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TERMS = [f"x{number}" for number in range(1, 9)]


def cohort(seed, m, effect, share_of_events):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(m, len(TERMS))), columns=TERMS)
    wait = rng.exponential(np.exp(-effect * frame["x1"]))
    end = np.quantile(wait, share_of_events)
    return frame.assign(id=np.arange(m), gap=np.minimum(wait, end), event=wait < end, luck=rng.random(m))


def selected(frame):
    roles = {"time": "gap", "event": "event", "subject": "id", "weights": "w"}
    result = fm.select(frame, **roles, incidence=None, latency=TERMS, frailty="none")
    return set(result.coefficients.query("selected")["term"])


def test_case_cohort_samples_keep_their_real_term():
    """All cases and one in forty of the rest: the heavy weights are on those who say least.

    The term is about 4.5 standard errors from zero, and the criterion lets noise into a few samples in 100.
    """
    frames = (cohort(seed, 10_000, 0.4, 0.03).query("event or luck < 1 / 40.5") for seed in range(10))
    chosen = [selected(frame.assign(w=np.where(frame["event"], 1.0, 40.5))) for frame in frames]
    assert sum("x1" in terms for terms in chosen) >= 8
    assert sum(len(terms - {"x1"}) for terms in chosen) <= 2


def test_heavy_weights_on_the_events_let_no_noise_in():
    frames = (cohort(seed, 1500, 0.0, 0.5).query("~event or luck < 1 / 10.5") for seed in range(10))
    noise = sum(len(selected(frame.assign(w=np.where(frame["event"], 10.5, 1.0)))) for frame in frames)
    assert noise <= 1


def test_a_weight_that_is_constant_in_each_stratum_leaves_the_bands_alone():
    data = small_data(m=600, theta=0.0).assign(centre=lambda rows: np.where(rows["id"] % 2, "a", "b"))
    data = data.assign(id=np.arange(len(data)), w=np.where(data["centre"] == "a", 1.0, 30.5))
    options = {"estimator": "marginal", "frailty": "none", "incidence": None, "latency": "x1"}
    rows = pd.DataFrame({"x1": 0.0, "centre": ["a", "b"]})
    early = data.query("event == 1")["gap"].quantile([0.02, 0.1, 0.5])

    def widths(**more):
        result = fit(data, **options, strata="centre", **more)
        ends = np.log(-np.log(result.predict_survival(rows, early, interval=True)[["lower", "upper"]]))
        return ends["lower"] - ends["upper"]

    assert_allclose(widths(weights="w"), widths(), rtol=0.15)


def test_the_quadratic_is_not_blamed_for_the_sandwich():
    frame = cohort(0, 1500, 0.6, 0.9)
    frame["w"] = np.exp(1.3 * frame["x8"])
    options = {"estimator": "marginal", "frailty": "none", "incidence": None, "latency": "x1 + x2"}
    emptied = fit(frame, **options, weights="w").select("lasso", kappa=10)
    assert not emptied.coefficients["selected"].any()
    assert "broken down" not in " ".join(emptied.notes)


def test_a_thin_start_is_counted_in_subjects():
    frame = cohort(0, 300, 0.0, 0.9).assign(entry=0.5, w=1.0)
    frame["gap"] += 1.0
    frame.loc[:2, ["entry", "w"]] = 0.0, 5.5
    frame.loc[0, ["gap", "event"]] = 0.2, True
    options = {"estimator": "marginal", "frailty": "none", "incidence": None, "latency": "x1"}
    assert "very few at risk" in " ".join(fit(frame, **options, entry="entry", weights="w").notes)


def test_thetas_interval_holds_zero_where_the_likelihood_ratio_does():
    options, doubtful = {"incidence": None, "latency": "1", "estimator": "marginal"}, 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        wait = rng.exponential(np.exp(0.25 * rng.normal(size=300)).repeat(3))
        rows = pd.DataFrame({"id": np.arange(900) // 3, "gap": wait.clip(None, 2), "event": wait < 2})
        if 1.2 < fit(rows, **options).theta_test.statistic < 3.3:
            doubtful += 1
            assert fit(rows.assign(w=1.0001), weights="w", **options).theta_interval[0] == 0
    assert doubtful >= 2
