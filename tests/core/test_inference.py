"""Intervals, tests, residuals, scores, saving and simulation."""

import io
import json
import pickle
import shutil
import subprocess
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logit
from scipy.stats import chi2

import fmcure_core as fm
from fmcure_core.results import curves, hazards
from fmcure_core.results.scores import _ordered_pairs
from tests.helpers import ROOT, drawn_curves, fit, real_data, recorded_data, require, small_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MARGINAL = {"estimator": "marginal"}
BLADDER = {"time": None, "start": "start", "stop": "stop", "event": "status", "event_value": 1} | MARGINAL
BLADDER |= {"incidence": "treatment + number", "latency": "treatment + bs(size, df=3)", "prior_sd": 2.5}
COX = """
library(survival)
d <- read.csv(file("stdin"))
m <- coxph(Surv(gap, event) ~ x1 + x2, d, ties = "breslow", control = coxph.control(timefix = FALSE))
s <- summary(survfit(m, d[1:3, ], conf.type = "log-log"), times = c(2, 30, 300))
z <- cox.zph(m, transform = "rank")$table
write(c(s$surv, s$lower, s$upper, concordance(m, timefix = FALSE)$concordance, z[, 1], resid(m)), "", 1)
"""


def test_a_plain_cox_model_agrees_with_r():
    require(shutil.which("Rscript"), "R")
    data = small_data(m=300, max_gaps=1, frailty="none", mu=0.02, tau=0.8)
    printed = subprocess.check_output(["Rscript", "-e", COX], input=data.to_csv(), text=True)
    bands, concordance, trends, residuals = np.split(np.loadtxt(io.StringIO(printed)), [27, 28, 31])
    result = fit(data, incidence=None, latency=["x1", "x2"], frailty="none", **MARGINAL)
    ours = result.predict_survival(data.head(3), [2, 30, 300], interval=True)
    assert list(ours) == ["row", "time", "estimate", "lower", "upper"]
    assert_allclose(ours[["estimate", "lower", "upper"]].to_numpy().T.ravel(), bands, atol=2e-4)
    assert_allclose(result.residuals["martingale"], residuals, atol=1e-5)
    assert result.score(data)["concordance"] == pytest.approx(concordance[0], abs=1e-6)
    # R's trend is a line in the rank of time, and ours a staircase in the rank among events.
    assert_allclose(result.test_hazards()["statistic"] ** 0.5, trends**0.5, rtol=0.15, atol=0.3)


@pytest.fixture(scope="module")
def marginal():
    return fit(small_data(m=200), **MARGINAL)


@pytest.fixture(scope="module")
def bladder():
    return fit(fm.load_bladder(), **BLADDER)


@pytest.mark.parametrize("of_uncured", [False, True])
def test_the_curves_slopes_are_their_derivatives(of_uncured):
    def at(odds=0.0, hazard=0.0, sigma=0.0):
        return curves.survival(
            np.array([0.4 + odds]), np.array([hazard]), np.array([0.1, 2.0]), (1.2 + sigma) ** 2, of_uncured
        )

    sloped = curves.sloped_survival(np.array([0.4]), np.zeros(1), np.array([0.1, 2.0]), 1.2**2, of_uncured)
    assert_allclose(sloped.complement, 1 - at())
    for name, slope in zip(("odds", "hazard", "sigma"), sloped[2:], strict=True):
        assert_allclose(slope, (at(**{name: 1e-5}) - at(**{name: -1e-5})) / 2e-5, atol=1e-7)


def test_the_cure_interval_is_walds_on_the_log_odds(marginal):
    row = pd.DataFrame({"x1": [0.0], "x2": 0.0, "x3": 0.0})
    intercept = marginal.coefficients.loc[0, ["estimate", "upper", "lower"]].astype(float)
    assert_allclose(-logit(marginal.predict_cure(row, interval=True).iloc[0]), intercept, atol=1e-4)


def test_bootstrap_intervals_are_close_to_the_informations():
    data = small_data(m=300).assign(id=lambda rows: rows.index)
    result, rows = fit(data, frailty="none", **MARGINAL), data.head(4)
    independent = fit(data, frailty="none")
    with pytest.raises(ValueError, match=r"estimator='marginal', or bootstrap"):
        independent.predict_cure(rows, interval=True)
    drawn = independent.bootstrap(120)
    widths = [
        each.predict_survival(rows, [0.01, 1], interval=True).eval("upper - lower")
        for each in (result, drawn)
    ]
    assert_allclose(*widths, rtol=0.3)
    assert_allclose(result.cure_fraction_interval, drawn.cure_fraction_interval, atol=0.01)


def test_a_joint_test_is_the_quadratic_form_whatever_the_reference(bladder):
    table = bladder.test("treatment").set_index("submodel")
    own = bladder.coefficients["term"].str.startswith("treatment").to_numpy()
    b, v = bladder.coefficients["estimate"].to_numpy()[own], bladder.covariance.to_numpy()[own][:, own]
    assert table["df"].to_dict() == {"incidence": 2, "latency": 2, "both": 4}
    assert table.loc["both", "p_value"] == pytest.approx(chi2.sf(b @ np.linalg.solve(v, b), 4), rel=1e-4)
    assert bladder.test("size")["df"].tolist() == [3]
    with pytest.raises(ValueError, match="no term 'age'"):
        bladder.test("age")


def test_the_median_is_where_the_curve_reaches_a_half(marginal):
    rows = pd.DataFrame({"x1": [0.0, 9.0], "x2": 0.0, "x3": 0.0})
    with pytest.warns(fm.DataWarning, match="not reached by the last event in row 1"):
        medians = marginal.predict_median(rows)
    before, at = marginal.predict_survival(rows, [medians[0] * (1 - 1e-6), medians[0]], of="uncured").iloc[0]
    assert before > 0.5 >= at
    assert np.isnan(medians[1])
    assert "is not reached" in fit(small_data(alpha=(-1.5, 0, 0, 0)), incidence=None).summary()


def test_residuals_sum_to_zero_and_a_drifting_effect_is_found():
    data = recorded_data(m=300)
    options = {
        "time": None,
        "start": "start",
        "stop": "stop",
        "entry": "entry",
        "strata": "centre",
        "offset": "shift",
    }
    result = fit(data, incidence="x1", latency="x1 + dose", prior_sd=2.5, **options, **MARGINAL)
    assert result.residuals["martingale"].sum() == pytest.approx(0, abs=1e-3)
    assert result.test_hazards()["p_value"].min() > 0.01
    crossing = small_data(m=300, tau=1.0).assign(arm=lambda rows: rows["id"] % 2)
    crossing["gap"] **= 1 + crossing["arm"]
    result = fit(crossing, latency="x1 + arm")
    assert result.test_hazards().set_index("term").loc["arm", "p_value"] < 1e-6
    ratios = fm.plot_hazards(result).axes[1].lines[0].get_ydata()
    assert ratios[0] > 1 > ratios[-1]


@given(st.integers(0, 10**6))
def test_pairs_are_counted_as_a_double_loop_would(seed):
    rng = np.random.default_rng(seed)
    time, risk, event, (first, second) = (
        rng.integers(6, size=30),
        rng.integers(9, size=30),
        rng.random(30) < 0.6,
        rng.random((2, 30)),
    )
    later = (time[:, None] < time) | ((time[:, None] == time) & ~event)
    weight = event[:, None] * later * np.outer(first, second)
    expected = (weight * (np.sign(risk[:, None] - risk) + 1) / 2).sum(), weight.sum()
    assert_allclose(_ordered_pairs(time, event, risk, first, second), expected)


def test_censoring_weights_recover_the_uncensored_scores(marginal):
    complete = small_data(1, m=6000, max_gaps=1, follow_up=1e9)
    limit = np.random.default_rng(0).uniform(0, 60, len(complete))
    censored = complete.assign(
        gap=np.minimum(complete["gap"], limit), event=complete["event"] * (complete["gap"] <= limit)
    )
    survived = complete["gap"] > 20
    brier = ((survived - marginal.predict_survival(complete, [20], frailty="average")[20]) ** 2).mean()
    assert marginal.score(complete, horizon=20)["brier"] == pytest.approx(brier)
    assert marginal.score(censored, horizon=20)["brier"] == pytest.approx(brier, abs=0.005)
    cure, event = marginal.predict_cure(complete).to_numpy(), complete["event"] == 1
    assert marginal.score(complete, horizon=1e4)["auc"] == pytest.approx(
        (cure[event, None] < cure[~event]).mean(), abs=1e-3
    )


@pytest.mark.parametrize("frailty", ["constant", "ar1"])
def test_the_fitted_curve_lies_on_kaplan_meier_under_a_large_frailty(frailty):
    data = small_data(
        m=1500, theta=1.5 if frailty == "constant" else 1.0, frailty=frailty, rho=0.6, time_unit=0.01
    )
    observed, fitted = drawn_curves(fm.plot_survival(fit(data, frailty=frailty, **MARGINAL)))
    at = np.searchsorted(observed.get_xdata(), fitted.get_xdata(), side="right") - 1
    assert_allclose(fitted.get_ydata(), observed.get_ydata()[at], atol=0.008)


@pytest.mark.parametrize("way", ["fit", "bootstrap", "average", "refit"])
def test_a_saved_fit_predicts_exactly_as_it_did(bladder, way, tmp_path):
    ways = {"fit": lambda: bladder, "bootstrap": lambda: bladder.bootstrap(4), "average": bladder.average}
    result = ways.get(way, lambda: bladder.select("lasso", keep="number").refit())()
    result.save(tmp_path / "fit.json")
    loaded, rows, interval = fm.load(tmp_path / "fit.json"), fm.load_bladder(), way != "average"
    for one in (loaded, pickle.loads(pickle.dumps(loaded))):
        for predict in (
            lambda each: each.predict_cure(rows, "average", interval),
            lambda each: each.predict_survival(rows, [0, 3, 99], interval=interval),
            lambda each: each.score(rows),
            lambda each: each.coefficients,
        ):
            assert predict(one).equals(predict(result))
    assert (loaded.theta, loaded.n_events) == (result.theta, result.n_events)


def test_a_saved_fit_holds_no_row(tmp_path):
    data = small_data().assign(id=lambda rows: "patient" + rows["id"].astype(str))
    data.loc[0, "id"] = "PATIENT1"
    fit(data, **MARGINAL).save(tmp_path / "fit.json")
    text = (tmp_path / "fit.json").read_text()
    private = [*data["x1"], *data.loc[data["event"] == 0, "gap"]]
    assert "patient1" not in text.lower()
    assert not any(repr(value) in text for value in private)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:500], "cut short"),
        (lambda text: text.replace('"variance": 0', '"variance": 1'), "checksum"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "newer release"),
        (lambda text: json.dumps([1]), "not a saved fit"),
    ],
)
def test_a_damaged_or_newer_file_is_refused_by_cause(bladder, tmp_path, damage, cause):
    bladder.save(path := tmp_path / "fit.json")
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=cause):
        fm.load(path)


def test_a_file_of_format_1_still_predicts():
    """Never regenerate it."""
    folder = ROOT / "tests/data/saved1"
    expected = pd.read_csv(folder / "survival.csv")
    found = fm.load(folder / "fit.json").predict_survival(fm.load_bladder().head(3), [6, 24], interval=True)
    assert_allclose(found["estimate"], expected["estimate"], rtol=1e-9)
    # The stored limits leave out how the jumps vary within the bins already passed.
    pd.testing.assert_frame_equal(found, expected, rtol=0.01)


def test_simulated_data_is_like_the_real_and_ready_for_the_same_call(bladder):
    real, new = fm.load_bladder(), bladder.simulate(seed=1)
    assert list(new) == list(real)
    assert new.equals(bladder.simulate(seed=1))
    assert not new.equals(bladder.simulate(seed=2))
    assert set(new["status"]) == {0, 1}
    assert new["stop"].dtype == real["stop"].dtype
    assert new["recur"].equals(real.groupby("id")["recur"].first()[new["id"]].reset_index(drop=True))
    assert new["enum"].isna().all()
    followed = real.groupby("id")["stop"].max()
    assert (new.groupby("id")["stop"].max() == followed[followed > 0]).mean() > 0.9
    assert new.groupby("id").size().max() <= real.groupby("id").size().max()
    assert fit(bladder.simulate(subjects=300), **BLADDER).n_subjects == 300


@pytest.mark.parametrize("design", [{"time_unit": 0.1}, {}, {"max_gaps": 1, "frailty": "none"}])
def test_a_large_simulation_refits_to_the_fit(design):
    options = MARGINAL | {"frailty": design.get("frailty", "constant")}
    result = fit(small_data(m=300, **design), **options)
    again = fit(result.simulate(subjects=6000), **options)
    assert again.ties == result.ties
    assert (
        abs(again.coefficients["estimate"] - result.coefficients["estimate"]) < 3.5 * again.coefficients["se"]
    ).all()
    assert again.theta == pytest.approx(result.theta, abs=3.5 * (again.theta_se or 0))


def test_dates_are_simulated_as_durations_in_the_same_unit():
    data, day = recorded_data(changing=False).query("entry == 0 and start == 0"), pd.Timestamp("2020-01-01")
    data = data.assign(**{name: day + pd.to_timedelta(7 * data[name], "D") for name in ("start", "stop")})
    options = {
        "time": None,
        "start": "start",
        "stop": "stop",
        "time_unit": "weeks",
        "incidence": None,
        "latency": "x1",
        "frailty": "none",
    }
    times = [
        fit(each, **options).baseline_survival["time"]
        for each in (data, fit(data, **options).simulate(subjects=2000))
    ]
    assert set(times[1].round(6)) <= set(range(1, 13))
    assert times[1].max() == times[0].max()


@pytest.mark.parametrize(
    ("changing", "options", "cause"),
    [
        (True, {"latency": "dose"}, "change within a gap"),
        (False, {"entry": "entry"}, "delayed entry"),
        (False, {"latency": "dose"}, r"from gap to gap \('dose'\)"),
        (False, {"weights": "part"}, "sampling weights"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(changing, options, cause):
    data = recorded_data(changing=changing).assign(part=lambda rows: rows["w"] / 3)
    plain = {"time": None, "start": "start", "stop": "stop", "incidence": None, "latency": "x1"} | MARGINAL
    with pytest.raises(ValueError, match=cause):
        fit(data, **plain | options).simulate()


@pytest.mark.parametrize("options", [{"latency": "x1 + id"}, {"latency": "1", "strata": "id"}])
def test_an_id_that_is_also_a_covariate_is_never_renumbered(options):
    data = small_data().query("event == 1")
    result = fit(data, incidence=None, frailty="none", **MARGINAL, **options)
    assert set(result.simulate()["id"]) == set(data["id"])
    with pytest.raises(ValueError, match="their id 'id' is also a covariate"):
        result.simulate(subjects=50)


def test_one_interrupted_history_does_not_turn_recurrent_events_into_clusters():
    data = small_data(tau=1.0, mu=0.003)
    data.loc[data["event"].idxmax(), "event"] = 0
    drawn = fit(data, **MARGINAL).simulate()
    assert drawn.groupby("id")["gap"].sum().max() <= data.groupby("id")["gap"].sum().max() * (1 + 1e-9)
    assert drawn.loc[drawn["id"].duplicated(keep="last"), "event"].all()


@pytest.mark.parametrize("follow_up", [20.0, 2000.0])
def test_a_few_pairs_among_singletons_stay_pairs(follow_up):
    data = small_data(m=600, max_gaps=1, tau=1.0, mu=0.01, follow_up=follow_up)
    data["id"] = np.where(data["id"] <= 40, (data["id"] + 1) // 2, data["id"])
    drawn = fit(data, incidence=None, frailty="none", **MARGINAL).simulate()
    assert drawn["id"].tolist() == data["id"].tolist()


@pytest.mark.parametrize("follow_up", [50.0, 2000.0])
def test_one_pair_of_events_does_not_turn_singletons_into_histories(follow_up):
    data = small_data(m=300, max_gaps=1, tau=1.0, mu=0.01, follow_up=follow_up)
    data.loc[data.query("event == 1").index[:2], "id"] = 0
    result = fit(data, incidence=None, frailty="none", **MARGINAL)
    drawn = [result.simulate(seed) for seed in range(10)]
    assert {len(each) for each in drawn} == {300}
    assert np.mean([each["event"].sum() for each in drawn]) == pytest.approx(data["event"].sum(), rel=0.1)


def test_histories_that_end_in_an_event_at_the_last_visit_stay_histories():
    seen = np.random.default_rng(0).random((400, 4)) < 0.35
    subject, visit = np.nonzero(seen | [False, False, False, True])
    data = pd.DataFrame({"id": subject, "event": seen[subject, visit] * 1, "stop": visit + 1})
    data["gap"] = data["stop"] - data.groupby("id")["stop"].shift(fill_value=0)
    drawn = fit(data, incidence=None, latency="1", frailty="none", **MARGINAL).simulate()
    assert drawn.groupby("id")["gap"].sum().max() == 4


def test_each_stratum_keeps_its_own_follow_up():
    data = small_data(m=400, max_gaps=1, tau=1.0, mu=0.01).assign(centre=lambda rows: rows["id"] % 2)
    end = np.where(data["centre"], 50.0, 2000.0)
    data = data.assign(event=data["event"] * (data["gap"] <= end), gap=np.minimum(data["gap"], end))
    drawn = fit(data, frailty="none", strata="centre", tail="zero", **MARGINAL).simulate()
    assert drawn.groupby("centre")["gap"].max().gt(50).tolist() == [True, False]


def test_huge_counts_are_simulated_from_without_being_spelt_out():
    result = fit(small_data(max_gaps=1).assign(w=10**7), frailty="none", weights="w", **MARGINAL)
    assert len(result.simulate(subjects=100)) == 100
    with pytest.raises(ValueError, match="Ask for fewer subjects"):
        result.simulate()


def test_a_saved_fit_keeps_its_caveats_but_quotes_no_row(tmp_path):
    data = small_data()
    refit = fit(data.assign(x1=data["x1"].mask(data.index == 77))).select("scad").refit()
    refit.save(tmp_path / "fit.json")
    notes = " ".join(fm.load(tmp_path / "fit.json").notes)
    assert "selected from 6 on the same data" in notes
    assert "1 of the fit's cautions" in notes
    assert "77" in " ".join(refit.notes)
    assert "77" not in notes


def test_a_resample_may_lack_a_stratum_whatever_its_name():
    data = small_data(max_gaps=1)
    options = {"incidence": None, "frailty": "none", "strata": "site"} | MARGINAL
    rare = data.index.isin(data.index[data["event"] == 1][:2])
    first, last = (fit(data.assign(site=np.where(rare, name, "m")), **options).bootstrap(30) for name in "az")
    assert len(last.resamples) == 30
    assert_allclose(last.resamples, first.resamples, atol=1e-6)
    ends = [each.predict_survival(data[:1].assign(site="m"), [1], interval=True) for each in (first, last)]
    assert_allclose(*ends, atol=1e-6)


@pytest.mark.parametrize(("origin", "kind"), [(1, float), (60.1, "float32"), (0, "float32")])
def test_a_prediction_at_a_recorded_time_includes_its_events(origin, kind):
    data = small_data(max_gaps=1, frailty="none").assign(
        gap=lambda rows: np.array([0.3, 0.6, 0.7, 1.2])[rows["id"] % 4]
    )
    options = {"incidence": None, "frailty": "none"} | MARGINAL
    dated = data.assign(start=origin, stop=origin + data["gap"]).astype({"start": kind, "stop": kind})
    plain, other = fit(data, **options), fit(dated, time=None, start="start", stop="stop", **options)
    times = np.array([0.3, 0.6, 0.7, 1.2])
    assert_allclose(
        other.predict_survival(data, times.astype(kind)), plain.predict_survival(data, times), atol=1e-6
    )
    assert_allclose(other.score(dated, 0.6), plain.score(data, 0.6), atol=1e-6)


def test_simulated_gaps_stay_apart_after_a_censored_one():
    data = small_data().assign(event=lambda rows: rows["event"] * (rows.index % 3 > 0))
    stop = (data["gap"] + 1e4).groupby(data["id"]).cumsum()
    roles = {"time": None, "start": "start", "stop": "stop", "incidence": None}
    drawn = fit(data.assign(start=stop - data["gap"], stop=stop), **roles).simulate(1)
    assert (drawn.groupby("id")["event"].shift() == 0).any()
    assert fit(drawn, **roles).n_gaps == len(drawn)


def test_hazards_are_tested_under_ar1_when_the_observed_information_is_indefinite(monkeypatch):
    result = fit(small_data(frailty="ar1", rho=0.6), frailty="ar1", **MARGINAL)
    usual = result.test_hazards()["statistic"]
    monkeypatch.setattr(hazards, "inverse_root", lambda matrix: None)
    assert result.test_hazards()["statistic"].between(0, 2 * usual.max()).all()


def test_a_ridge_that_a_coarse_rule_hides_is_not_called_converged():
    options = {"time": "time", "event": "status", "incidence": None, "latency": "age + sex"} | MARGINAL
    assert "had not settled" in fit(real_data("kidney.csv"), frailty="ar1", **options).message


def test_codes_read_as_numbers_find_their_levels_and_strata():
    data = small_data().assign(site=lambda rows: np.array(["01", "2", "X3"])[rows["id"] % 3])
    result, rows = fit(data, incidence="site", strata="site", **MARGINAL), data[data["site"] != "X3"]
    for kind in (int, float):
        assert result.predict_survival(rows.astype({"site": kind}), [1]).equals(
            result.predict_survival(rows, [1])
        )
    with pytest.raises(ValueError, match="never saw"):
        result.predict_cure(rows.assign(site=10))


@pytest.mark.parametrize(("frailty", "unit"), [("constant", 1e-9), ("none", 0.25)])
def test_the_papers_estimator_simulates_as_many_events_as_there_were(frailty, unit):
    rng = np.random.default_rng(0)
    u = 1.2 * rng.normal(size=1000).repeat(3) * (frailty != "none")
    wait = np.ceil(rng.exponential(np.exp(-u)) / unit) * unit
    data = pd.DataFrame({"id": np.arange(3000) // 3, "gap": wait.clip(None, 0.5), "event": wait <= 0.5})
    drawn = fit(data, incidence=None, latency="1", frailty=frailty).simulate(1, subjects=20_000)
    assert drawn["event"].mean() == pytest.approx(data["event"].mean(), rel=0.02)


def test_simulated_events_fall_on_the_scheduled_visits():
    visits, data = np.array([3, 6, 12, 24, 36]), small_data(m=400, max_gaps=1, frailty="none")
    data = data.assign(gap=visits[data["id"] % 5])
    drawn = fit(data, incidence=None, frailty="none", **MARGINAL).simulate(1)
    assert set(drawn["gap"]) == set(visits)
    counts = data.value_counts(["gap", "event"]).reset_index()
    result = fit(
        counts, incidence=None, latency=None, subject=None, frailty="none", weights="count", **MARGINAL
    )
    assert set(result.simulate(1)["gap"]) == set(visits)


def test_the_bootstrap_of_matched_sets_says_that_it_overstates():
    data = small_data(max_gaps=1).assign(event=1, pair=lambda rows: (rows["id"] - 1) // 4)
    result = fit(data, incidence=None, latency="x1", frailty="none", strata="pair", **MARGINAL)
    with pytest.warns(fm.DataWarning, match="too large"):
        assert "too large" in result.bootstrap(5).notes[-1]


def test_equal_rows_tie_in_the_scores_wherever_they_stand():
    data = small_data(m=200).assign(
        f=lambda rows: (rows["id"] % 3).astype(str), z=lambda rows: rows["id"] % 2
    )
    result, rng = fit(data, incidence="z + f", latency="z + f", prior_sd=2.5), np.random.default_rng(0)
    rows, horizon = data.drop_duplicates("id")[:43], data["gap"].median()
    scores = [result.score(rows.assign(id=rng.permutation(43)), horizon=horizon) for _ in range(8)]
    assert np.ptp(scores, axis=0).max() < 1e-12


@pytest.mark.parametrize("later", [[9, 9, 12, 12, 12], None])
def test_survival_of_exactly_a_half_is_the_median(later):
    data = pd.DataFrame(
        {"gap": [1, 1, 2, 2, 3, *(later or [12] * 5)], "event": [1] * 5 + [bool(later) * 1] * 5}
    )
    result = fm.fit(data, time="gap", event="event", frailty="none", estimator="marginal")
    assert result.median_time == 3
    assert np.ravel(result.predict_median(data[:1])).tolist() == [3]


def one_gap(seed, m):
    rng = np.random.default_rng(seed)
    wait, end = np.where(rng.random(m) < 0.25, np.inf, rng.weibull(2, m)), rng.uniform(4, 8, m)
    return pd.DataFrame({"gap": np.minimum(wait, end), "event": wait < end, "x": rng.normal(size=m)})


@pytest.mark.parametrize("carriers", [8, 30])
@pytest.mark.parametrize("call", [fm.fit, partial(fm.select, keep=["rare"])])
def test_resamples_that_only_the_prior_stops_are_not_trusted(call, carriers):
    data = one_gap(0, 200)
    data = data.assign(rare=data.index.isin(data.index[data["event"]][:carriers]) * 1.0)
    options = {"time": "gap", "event": "event", "frailty": "none", "estimator": "marginal", "prior_sd": 2.5}
    with pytest.warns(fm.DataWarning, match="hardly move incidence rare, as"):
        call(data, incidence="rare + x", **options).bootstrap(15)
    assert "hardly move" not in " ".join(fm.fit(data, incidence="x", **options).bootstrap(15).notes)


def three_arms(names):
    """Nobody in the first is cured."""
    rng = np.random.default_rng(0)
    event = (np.arange(25) < np.array([[25], [10], [13]])).ravel()
    gap = np.where(event, rng.exponential(size=75), 15.0)
    return pd.DataFrame({"arm": np.repeat(list(names), 25), "gap": gap, "event": event})


@pytest.mark.parametrize("estimator", ["marginal", "reml"])
def test_a_stuck_reference_level_is_found(estimator):
    options = {"time": "gap", "event": "event", "frailty": "none", "prior_sd": 2.5}
    result = fm.fit(three_arms("ABC"), incidence="arm", estimator=estimator, **options)
    with pytest.warns(fm.DataWarning, match=r"hardly move .*arm\[T.B\]"):
        result.bootstrap(40)


@pytest.mark.parametrize("names", ["ABC", "ZBC"])
def test_the_sandwich_does_not_collapse_under_separation(names):
    data = three_arms(names).assign(w=np.tile([0.99, 1.0, 1.01], 25))
    options = {"time": "gap", "event": "event", "frailty": "none", "estimator": "marginal", "prior_sd": 2.5}
    plain, weighted = (fm.fit(data, incidence="arm", weights=w, **options) for w in (None, "w"))
    assert_allclose(weighted.coefficients["se"], plain.coefficients["se"], rtol=0.05)


@pytest.mark.parametrize("theirs", [0.02, 0.9, 5.5])
def test_a_small_groups_error_does_not_depend_on_its_weight(theirs):
    """Its four times are nearly equal, so their scores are nearly zero. Four events give an error of 1/2."""
    gap = np.r_[0.3 + 1e-4 * np.arange(4), np.random.default_rng(0).exponential(size=2000)]
    data = pd.DataFrame({"gap": gap, "event": 1, "x": np.arange(2004) < 4})
    options = {"time": "gap", "event": "event", "frailty": "none", "estimator": "marginal", "weights": "w"}
    result = fm.fit(data.assign(w=np.where(data["x"], theirs, 1.0)), latency="x", **options)
    assert result.coefficients["se"][0] == pytest.approx(0.5, rel=0.05)


@pytest.mark.slow
def test_a_bootstrap_of_wide_data_does_not_fill_up_with_noise():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(150, 150))).add_prefix("x")
    data = data.assign(gap=rng.exponential(np.exp(-0.9 * data["x0"])), event=rng.random(150) < 0.8)
    chosen = fm.select(data, time="gap", event="event", latency=".", frailty="none")
    resampled = chosen.bootstrap(15)
    assert (resampled.resamples != 0).sum(axis=1).max() < 8
    assert resampled.coefficients["se"][0] < 2 * chosen.refit().coefficients["se"][0]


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
    mean, draws = result.coefficients["estimate"].to_numpy(), result._resamples.estimates
    squared = mean @ np.linalg.solve(np.cov(draws.T), mean)
    assert result.test("f")["p_value"][0] == pytest.approx(stats.f.sf(squared * 6 / (6 * 11), 6, 6))


def test_dropping_an_uncentred_term_does_not_make_the_intercept_look_stuck():
    data = one_gap(0, 400).assign(year=lambda rows: 2005 + rows.index % 11)
    options = {"time": "gap", "event": "event", "frailty": "none", "estimator": "marginal"}
    sparse = fm.fit(data, incidence="x + year", **options).select("lasso", kappa=10)
    assert "hardly move" not in " ".join(sparse.bootstrap(10).notes)


@pytest.mark.parametrize("offset", [0, 4])
def test_a_resample_in_which_all_fail_at_last_is_not_taken_for_one_in_which_none_does(offset):
    data = pd.DataFrame({"gap": [1] * 100 + [2] * 80 + [3] * 120, "event": [1] * 298 + [0] * 2})
    data["dose"] = offset
    result = fm.fit(data, time="gap", event="event", frailty="none", estimator="marginal", offset="dose")
    band = result.bootstrap(60).predict_survival(data[:1], [3], interval=True)
    assert band["upper"][0] == pytest.approx(stats.beta.ppf(0.975, 3, 298), rel=0.4)
