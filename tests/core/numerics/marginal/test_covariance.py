"""Standard errors with clusters, empty strata and sampling weights that differ much between subjects."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fmcure_core as fm
from fmcure_core.selection.direct.folds import held_weights
from tests.helpers import analysis_of, fit, require, small_data
from tests.support.histories import fit_trial, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TERMS = [f"x{number}" for number in range(1, 9)]
COX = {"incidence": None, "frailty": "none"}
CENTRES = {"centres": {"count": 30, "variance": 0.25}, "death": None}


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


@pytest.mark.slow
def test_case_cohort_samples_keep_their_real_term():
    """All cases and one in forty of the rest: the heavy weights are on those who say least.

    The term is about 4.5 standard errors from zero, and the criterion lets noise into a few samples in 100.
    """
    frames = (cohort(seed, 10_000, 0.4, 0.03).query("event or luck < 1 / 40.5") for seed in range(10))
    chosen = [selected(frame.assign(w=np.where(frame["event"], 1.0, 40.5))) for frame in frames]
    assert sum("x1" in terms for terms in chosen) >= 8
    assert sum(len(terms - {"x1"}) for terms in chosen) <= 2


@pytest.mark.slow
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


def coxph(data, formula):
    require(shutil.which("Rscript"), "R")
    code = (
        f"library(survival); d <- read.csv(file('stdin')); f <- coxph({formula}, d, ties='breslow', "
        "timefix=FALSE); cat(coef(f), sqrt(diag(vcov(f))))"
    )
    return np.array(
        subprocess.check_output(["Rscript", "-e", code], input=data.to_csv().encode()).split(), float
    ).reshape(2, -1)


@pytest.mark.parametrize(
    ("clock", "outcome", "cluster"), [("gap", "gap", "centre"), ("calendar", "start, stop", "id")]
)
def test_clustered_errors_are_coxphs(clock, outcome, cluster):
    data = trial(300, **CENTRES)
    estimate, se = coxph(data, f"Surv({outcome}, event) ~ arm + age + cluster({cluster})")
    table, count = (
        fit_trial(data, **COX, clock=clock, latency=f"arm + age + cluster({cluster})").coefficients,
        data[cluster].nunique(),
    )
    assert_allclose(table["estimate"], estimate, atol=1e-5)
    assert_allclose(table["se"], se * np.sqrt(count / (count - 1)), rtol=0.01)
    assert_allclose(table["upper"] - table["estimate"], stats.t.ppf(0.975, count - 1) * table["se"])


@pytest.mark.parametrize("baseline", ["jumps", "weibull"])
def test_a_stratum_with_no_event_changes_nothing(baseline):
    data = trial(death=None)
    data["site"] = np.where((data.groupby("id")["event"].transform("sum") == 0) & (data["id"] < 40), "a", "b")
    whole, rest = (
        fit_trial(rows, strata="site", baseline=baseline) for rows in (data, data.query("site == 'b'"))
    )
    assert_allclose(whole.coefficients["estimate"], rest.coefficients["estimate"], atol=1e-3)
    assert "empty-stratum" in [note.code for note in whole.notes]
    assert (whole.predict_survival(data.query("site == 'a'"), [500], interval=True)["estimate"] == 1).all()
    assert whole.bootstrap(3).summary()


def test_a_bootstrap_and_folds_keep_clusters_whole():
    data = trial(
        600,
        **CENTRES | {"centres": {"count": 20, "variance": 1}, "max_gaps": 1},
        variables={"arm": {"kind": "randomised", "per": "centre"}, "age": {"kind": "normal"}},
    )
    plain, clustered = (fit_trial(data, **COX, cluster=each) for each in (None, "centre"))
    errors = [each.coefficients["se"][0] for each in (plain, clustered, clustered.bootstrap(40))]
    assert errors[1] > 2 * errors[0]
    assert errors[2] == pytest.approx(errors[1], rel=0.35)
    problem = analysis_of(clustered).problem
    folds = held_weights(problem, 0).argmax(axis=0)
    assert len(set(zip(problem.record.cluster, folds, strict=True))) == 20
