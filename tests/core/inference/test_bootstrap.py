from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fmcure_core as fm
from tests.helpers import fit, real_data, small_data
from tests.support.fits import MARGINAL, one_gap, three_arms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
def test_bootstrap_intervals_are_close_to_the_informations():
    data = small_data(m=300).assign(id=lambda rows: rows.index)
    result, rows = fit(data, frailty="none", **MARGINAL), data.head(4)
    independent = fit(data, frailty="none")
    with pytest.raises(ValueError, match=r"the marginal estimator, or bootstrap"):
        independent.predict_cure(rows, interval=True)
    drawn = independent.bootstrap(120)
    widths = [
        each.predict_survival(rows, [0.01, 1], interval=True).eval("upper - lower")
        for each in (result, drawn)
    ]
    assert_allclose(*widths, rtol=0.3)
    assert_allclose(result.cure_fraction_interval, drawn.cure_fraction_interval, atol=0.01)


def test_a_resample_may_lack_a_stratum_whatever_its_name():
    data = small_data(max_gaps=1)
    options = {"incidence": None, "frailty": "none", "strata": "site"} | MARGINAL
    rare = data.index.isin(data.index[data["event"] == 1][:2])
    first, last = (fit(data.assign(site=np.where(rare, name, "m")), **options).bootstrap(30) for name in "az")
    assert len(last.resamples) == 30
    assert_allclose(last.resamples, first.resamples, atol=1e-6)
    ends = [each.predict_survival(data[:1].assign(site="m"), [1], interval=True) for each in (first, last)]
    assert_allclose(*ends, atol=1e-6)


def test_the_bootstrap_of_matched_sets_says_that_it_overstates():
    data = small_data(max_gaps=1).assign(event=1, pair=lambda rows: (rows["id"] - 1) // 4)
    result = fit(data, incidence=None, latency="x1", frailty="none", strata="pair", **MARGINAL)
    with pytest.warns(fm.DataWarning, match="too large"):
        assert "too large" in result.bootstrap(5).notes[-1]


@pytest.mark.parametrize("carriers", [8, 30])
@pytest.mark.parametrize("call", [fm.fit, partial(fm.select, keep=["rare"])])
@pytest.mark.slow
def test_resamples_that_only_the_prior_stops_are_not_trusted(call, carriers):
    data = one_gap(0, 200)
    data = data.assign(rare=data.index.isin(data.index[data["event"]][:carriers]) * 1.0)
    options = {"time": "gap", "event": "event", "frailty": "none", "estimator": "marginal", "prior_sd": 2.5}
    with pytest.warns(fm.DataWarning, match="hardly move incidence rare, as"):
        call(data, incidence="rare + x", **options).bootstrap(15)
    assert "hardly move" not in " ".join(fm.fit(data, incidence="x", **options).bootstrap(15).notes)


@pytest.mark.parametrize("estimator", ["marginal", "reml"])
def test_a_stuck_reference_level_is_found(estimator):
    options = {"time": "gap", "event": "event", "frailty": "none", "prior_sd": 2.5}
    result = fm.fit(three_arms("ABC"), incidence="arm", estimator=estimator, **options)
    with pytest.warns(fm.DataWarning, match=r"hardly move .*arm\[T.B\]"):
        result.bootstrap(40)


@pytest.mark.slow
def test_a_bootstrap_of_wide_data_does_not_fill_up_with_noise():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(150, 150))).add_prefix("x")
    data = data.assign(gap=rng.exponential(np.exp(-0.9 * data["x0"])), event=rng.random(150) < 0.8)
    chosen = fm.select(data, time="gap", event="event", latency=".", frailty="none")
    resampled = chosen.bootstrap(15)
    assert (resampled.resamples != 0).sum(axis=1).max() < 8
    assert resampled.coefficients["se"][0] < 2 * chosen.refit().coefficients["se"][0]


@pytest.mark.slow
def test_a_few_resamples_that_end_in_a_huge_jump_do_not_lift_the_upper_limit():
    rows = real_data("readmission.csv")
    terms = {"incidence": "dukes", "latency": "sex + chemo", "prior_sd": 2.5}
    result = fit(rows.assign(quarter=np.ceil(rows["time"] / 90)), time="quarter", **terms, **MARGINAL)
    band = result.bootstrap(30).predict_survival(rows[:1], [4, 20], frailty="average", interval=True)
    assert band["upper"][1] < band["upper"][0]


def test_bootstrap_limits_are_those_of_the_resamples_own_predictions():
    rng = np.random.default_rng(0)
    wait, end = np.where(rng.random(200) < 0.7, rng.exponential(size=200), np.inf), rng.uniform(0, 2.5, 200)
    data = pd.DataFrame({"gap": np.minimum(wait, end), "event": wait <= end, "x": rng.normal(size=200)})
    options = {"time": "gap", "event": "event", "frailty": "none", "incidence": "x", "prior_sd": 2.5}
    refits = [
        fm.fit(data.iloc[np.random.default_rng([0, number]).integers(200, size=200)], **options)
        for number in range(39)
    ]
    result, row, ends = fm.fit(data, **options).bootstrap(39), data[:1], ["lower", "upper"]
    cure = [each.predict_cure(row).iloc[0] for each in refits]
    assert_allclose(result.predict_cure(row, interval=True)[ends], [[min(cure), max(cure)]], atol=1e-6)
    survival = [each.predict_survival(row, [0.5]).iloc[0, 0] for each in refits]
    band = result.predict_survival(row, [0.5], interval=True)[ends]
    assert_allclose(band, [[min(survival), max(survival)]], atol=0.015)
    # Most resamples that lack the last event are in their tails by then.
    last = [data["gap"][data["event"]].max()]
    survival = [each.predict_survival(row, last, of="uncured").iloc[0, 0] for each in refits]
    band = result.predict_survival(row, last, of="uncured", interval=True)[ends]
    assert_allclose(band, [[min(survival), max(survival)]], atol=1e-6)


def test_a_joint_test_allows_for_few_resamples():
    data = one_gap(0, 200).assign(f=lambda rows: (rows.index % 7).astype(str))
    result = fm.fit(data, time="gap", event="event", frailty="none", latency="f").bootstrap(12)
    mean, draws = result.coefficients["estimate"].to_numpy(), result.resamples.to_numpy()
    squared = mean @ np.linalg.solve(np.cov(draws.T), mean)
    assert result.test("f")["p_value"][0] == pytest.approx(stats.f.sf(squared * 6 / (6 * 11), 6, 6))


@pytest.mark.parametrize("offset", [0, 4])
def test_a_resample_in_which_all_fail_at_last_is_not_taken_for_one_in_which_none_does(offset):
    data = pd.DataFrame({"gap": [1] * 100 + [2] * 80 + [3] * 120, "event": [1] * 298 + [0] * 2})
    data["dose"] = offset
    result = fm.fit(data, time="gap", event="event", frailty="none", estimator="marginal", offset="dose")
    band = result.bootstrap(60).predict_survival(data[:1], [3], interval=True)
    assert band["upper"][0] == pytest.approx(stats.beta.ppf(0.975, 3, 298), rel=0.4)
