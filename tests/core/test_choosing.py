"""Control over selection, averaging over models, and direct selection."""

import io
import shutil
import subprocess
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import beta as beta_function
from scipy.stats import multivariate_normal

import fmcure_core as fm
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.record import Record
from fmcure_core.results.choosing import read_grouping
from fmcure_core.results.estimate import analysis_of
from fmcure_core.selection.averaging import average
from fmcure_core.selection.direct.folds import held_weights
from fmcure_core.selection.direct.path import Trail
from fmcure_core.selection.direct.space import Space
from fmcure_core.selection.group_lasso import group_lasso, violations
from fmcure_core.selection.grouping import Grouping
from fmcure_core.selection.penalties import PENALTIES
from tests.helpers import TERMS, fit, real_data, require, small_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROLES = {"time": "gap", "event": "event", "subject": "id"}


@pytest.fixture(scope="module")
def data():
    frame = small_data(m=250)
    return frame.assign(stage=pd.cut(frame["x2"], [-9, -0.5, 0, 0.5, 9], labels=list("abcd")).astype(str))


@pytest.fixture(scope="module")
def full(data):
    return fit(data, estimator="marginal")


def kept(result):
    table = result.coefficients
    return set(zip(table["submodel"][table["selected"]], table["term"][table["selected"]], strict=True))


def test_keep_exempts_a_term_in_one_submodel_or_both(full):
    nulls = {("incidence", "x2"), ("latency", "x3")}
    assert not nulls & kept(full.select("scad"))
    assert nulls <= kept(full.select("scad", keep=["x2", "x3"]))
    assert nulls & kept(full.select("scad", keep={"latency": "x3"})) == {("latency", "x3")}
    assert_allclose(full.select("lasso", keep=TERMS).coefficients["estimate"], full.coefficients["estimate"])
    with pytest.raises(ValueError, match="'x9', which is no term"):
        full.select("scad", keep="x9")


@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_fixed_kappa_is_that_point_of_the_path(full, penalty):
    chosen = full.select(penalty)
    assert_allclose(
        full.select(penalty, kappa=chosen.kappa).coefficients["estimate"], chosen.coefficients["estimate"]
    )
    both = ["estimate", "se"]
    assert_allclose(full.select(penalty, kappa=0).coefficients[both], full.coefficients[both])
    assert kept(full.select(penalty, kappa=100)) == {("incidence", "Intercept")}
    assert kept(chosen) <= kept(full.select(penalty, criterion="aic"))
    first = chosen.path.groupby("submodel").head(3)
    assert not first["estimate"].any()


@given(st.sampled_from(sorted(PENALTIES)), st.floats(0.01, 5), st.floats(0.1, 2))
def test_a_penalty_has_its_slope(name, size, kappa):
    penalty, sizes = PENALTIES[name], np.array([size - 1e-6, size, size + 1e-6])
    values = penalty.value(sizes, np.array(kappa), np.full(3, 0.7))
    assert (values[2] - values[0]) / 2e-6 == pytest.approx(
        penalty.slope(sizes, np.array(kappa), np.full(3, 0.7))[1], abs=1e-5
    )


@given(st.integers(0, 10**6))
def test_no_general_optimiser_beats_the_group_lasso(seed):
    rng = np.random.default_rng(seed)
    grouping = Grouping(np.array([0, 0, 0, 1, 2, 2]), np.zeros(6, dtype=bool))
    design, pull = rng.normal(size=(8, 6)) + rng.normal(size=(8, 1)), 3 * rng.normal(size=6)
    curvature, weights = design.T @ design, rng.uniform(0, 4, 3)[grouping.group]

    def objective(b):
        return b @ curvature @ b / 2 - pull @ b + weights @ grouping.sizes(b)

    best = group_lasso(curvature, pull, weights, grouping, rng.normal(size=6))
    assert violations(pull - curvature @ best, best, weights, grouping).max() < 1e-8
    assert objective(best) <= minimize(objective, best + 0.1).fun + 1e-9


@pytest.mark.parametrize("way", ["scad", "alasso", "average", "direct", "cv"])
def test_with_whole_terms_the_reference_level_decides_nothing(data, way):
    def predictions(frame):
        options = {"incidence": "x1 + stage", "latency": "x1 + stage", "frailty": "none"}
        if way in ("direct", "cv"):
            result = fm.select(frame, **ROLES, **options, criterion="cv" if way == "cv" else "ebic")
        else:
            whole = fit(frame, estimator="marginal", **options)
            result = whole.average() if way == "average" else whole.select(way, whole_terms=True)
        dropped = result.coefficients[result.coefficients["term"].str.startswith("stage")]
        assert (dropped["estimate"] == 0).groupby(dropped["submodel"]).nunique().max() == 1
        return result.predict_survival(frame.head(30), [0.1, 1e3])

    assert_allclose(predictions(data), predictions(data.replace({"stage": {"a": "z"}})), atol=1e-5)


def test_refit_is_a_fit_of_the_kept_terms_and_says_so(data, full):
    again = full.select("scad").refit()
    plain = fit(data, estimator="marginal", incidence=["x1", "x3"], latency=["x1", "x2"])
    pd.testing.assert_frame_equal(again.coefficients, plain.coefficients)
    assert_allclose(again.predict_survival(data.head(), [1]), plain.predict_survival(data.head(), [1]))
    assert "were selected from 6" in " ".join(again.notes)


def test_a_dropped_term_is_printed_as_dropped_beside_the_full_interval(full):
    lower, upper = np.exp(full.coefficients.loc[2, ["lower", "upper"]].astype(float))
    assert f"x2 dropped {lower:.3f} to {upper:.3f} x3" in " ".join(full.select("scad").summary().split())


def test_a_broken_approximation_is_named(full):
    terms = "chemo + sex + dukes + charlson"
    flat = fit(
        real_data("readmission.csv"),
        time="time",
        incidence=terms,
        latency=terms,
        estimator="marginal",
        prior_sd=2.5,
    )
    with pytest.warns(fm.DataWarning, match="broken down.*fm.select"):
        assert "broken down" in " ".join(flat.select("scad").notes)
    assert "broken down" not in " ".join(full.select("scad").notes)


@pytest.mark.slow
def test_the_bootstrap_is_the_same_on_two_cores_and_counts_selections(full):
    sparse = full.select("scad", keep={"latency": ["x3"]})
    one, two = (sparse.bootstrap(6, seed=2, n_jobs=n) for n in (1, 2))
    assert one.resamples.equals(two.resamples)
    table = one.coefficients
    assert_allclose(table["selection_frequency"], (one.resamples != 0).mean())
    assert table["selection_frequency"].iloc[-1] == 1
    assert_allclose(table[["percentile_lower", "percentile_upper"]].T, one.resamples.quantile([0.025, 0.975]))


def test_averaging_agrees_with_the_textbook_formulas_and_their_draws(data, full):
    scale = data[TERMS].std(ddof=0).to_numpy()
    b, v = (
        full.coefficients["estimate"].to_numpy()[4:] * scale,
        full.covariance.to_numpy()[4:, 4:] * np.outer(scale, scale),
    )
    weights, means, spreads, models = [], [], [], []
    for s, model in product((0.5, 1, 2), product((0, 1), repeat=3)):
        prior = np.diag(model) * s**2
        gain = prior @ np.linalg.inv(prior + v)
        weights.append(
            beta_function(3 + sum(model), 6 - sum(model)) * multivariate_normal.pdf(b, cov=prior + v)
        )
        means.append(gain @ b), spreads.append(prior - gain @ prior), models.append(model)
    weights = np.array(weights) / sum(weights)
    table = full.average().coefficients.iloc[4:]
    assert_allclose(table["estimate"], weights @ means / scale)
    assert_allclose(table["inclusion"], weights @ models)
    rng = np.random.default_rng(0)
    parts = zip(means, spreads, rng.multinomial(200_000, weights), strict=True)
    draws = np.vstack([rng.multivariate_normal(*part) for part in parts]) / scale
    assert_allclose(table["se"], draws.std(axis=0), rtol=0.02)
    assert_allclose(table[["lower", "upper"]].T, np.quantile(draws, [0.025, 0.975], axis=0), atol=0.005)


@pytest.mark.slow
def test_sampling_agrees_with_enumeration(data):
    terms = "x1 + x2 + x3 + stage"
    analysis = analysis_of(fit(data, incidence=terms, latency=terms, estimator="marginal"))
    given = (
        analysis.problem,
        analysis.solution,
        read_grouping(analysis.gaps, {"latency": "x3"}, True),
        np.eye(13),
        0,
    )
    listed, sampled = (average(*given, sample=way) for way in (False, True))
    assert ((listed.inclusion > 0.1) & (listed.inclusion < 0.9)).any()
    for name in ("inclusion", "mean", "lower", "upper"):
        assert_allclose(getattr(sampled, name), getattr(listed, name), atol=0.03)


def test_averaging_does_not_count_the_fits_prior_twice():
    frame = small_data(m=1500)
    plain, shrunk = (fit(frame, estimator="marginal", prior_sd=sd) for sd in (None, 0.3))
    moved = (plain.coefficients["estimate"] - shrunk.coefficients["estimate"])[1:4].abs().max()
    left = (
        (plain.average().coefficients["estimate"] - shrunk.average().coefficients["estimate"])[1:4]
        .abs()
        .max()
    )
    assert left < 0.1 * moved


@pytest.fixture(scope="module")
def wide():
    frame = small_data(
        m=200,
        max_gaps=1,
        frailty="none",
        covariates="ar1",
        alpha=(0.7, 1.5, 0, 0, -1.5),
        beta=(0, 1, 0, 0, -1),
        noise=195,
    )
    names = list(frame.columns[3:])
    return frame, ROLES | {"incidence": names, "latency": names, "frailty": "none"}


def test_direct_selection_takes_more_terms_than_events_and_units_change_nothing(wide):
    frame, options = wide
    with pytest.raises(ValueError, match=r"fm\.select"):
        fm.fit(frame, **options)
    result = fm.select(frame, **options)
    truth = {
        ("incidence", "Intercept"),
        ("incidence", "x1"),
        ("incidence", "x4"),
        ("latency", "x2"),
        ("latency", "x5"),
    }
    assert kept(result) == truth
    assert result.coefficients[["se", "lower", "upper", "p_value"]].isna().all(axis=None)
    assert len(result.summary().splitlines()) < 40
    rescaled = frame.assign(x1=frame["x1"] * 1e6 + 7, x5=frame["x5"] / -1e4, gap=frame["gap"] * 365)
    assert_allclose(
        fm.select(rescaled, **options).predict_survival(rescaled.head(), [365.0]),
        result.predict_survival(frame.head(), [1.0]),
        atol=1e-6,
    )
    assert_allclose(
        result.refit().coefficients["estimate"], result.coefficients.query("selected")["estimate"], atol=0.02
    )
    drawn = result.bootstrap(3)
    assert drawn.coefficients["selection_frequency"][0] == 1
    assert drawn.predict_cure(frame.head(2), interval=True).eval("lower < estimate < upper").all()
    assert fm.plot_path(result).axes and fm.plot_coefficients(result).axes  # noqa: PT018


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
@pytest.mark.parametrize("frailty", ["none", "constant"])
def test_the_optimality_conditions_hold_along_the_path(penalty, frailty):
    frame = small_data(noise=30)
    names = list(frame.columns[3:])
    analysis = analysis_of(
        fit(frame, incidence=names, latency=names, estimator="marginal", frailty=frailty, max_iterations=1)
    )
    problem, model = analysis.problem, analysis_of(fit(frame, estimator="marginal", frailty=frailty)).model
    space = Space(problem, model, Grouping.plain(problem.n_coefficients, True))
    trail = Trail(space, PENALTIES[penalty])
    kappas, every = np.geomspace(trail.first_kappa, 0.7, 8), np.arange(problem.n_coefficients)
    for kappa, stop in zip(kappas, trail.follow(kappas), strict=True):
        # On all the columns at once, which the working set must agree with.
        likelihood, at = space.at(space.on(stop, every))
        b, score = space.coefficients(stop), at.score[likelihood.coefficients]
        weights = (
            PENALTIES[penalty].slope(np.abs(b) * trail.spread, np.array(kappa), b)
            * trail.spread
            * (every > 0)
        )
        assert (violations(score, b, weights, space.grouping) / trail.spread).max() < 0.02
    assert len(stop.columns) > 6


def test_direct_selection_works_under_separation_and_keeps_what_it_is_told(data):
    frame = data.assign(ward=data["event"] * (data["id"] % 3 == 0), constant=1.0)
    result = fm.select(frame, **ROLES, incidence="x1 + ward + constant", latency="x1 + x3", keep="x3")
    assert result.converged
    assert {("incidence", "ward"), ("latency", "x3")} <= kept(result)
    assert ("incidence", "constant") not in kept(result)
    assert result.theta > 0.3


def test_cross_validation_is_seeded_and_keeps_the_lassos_shrinkage(wide):
    frame, options = wide
    options = options | {
        "incidence": options["incidence"][:12],
        "latency": options["latency"][:12],
        "penalty": "lasso",
    }
    first, again = (fm.select(frame, **options, criterion="cv", seed=1) for _ in range(2))
    assert first.coefficients.equals(again.coefficients)
    shrunk, refitted = (
        first.coefficients.query("selected")["estimate"],
        first.refit().coefficients["estimate"],
    )
    assert {("incidence", "x1"), ("latency", "x2")} <= kept(first)
    assert shrunk.abs().sum() < 0.9 * refitted.abs().sum()


def test_a_standard_error_that_the_sandwich_inflates_is_named():
    full = fit(small_data(2, m=200), estimator="marginal")
    assert "exceed the full fit's" in " ".join(full.select("lasso").notes)
    assert "sandwich" not in " ".join(
        fit(small_data(m=600), latency="x1", incidence="x1").select("scad").notes
    )


@pytest.mark.parametrize(("keep", "words"), [(["x1", "copy"], "collinear"), (["site"], "within the strata")])
def test_a_kept_term_must_be_estimable(keep, words):
    data = small_data().assign(copy=lambda rows: rows["x1"], site=lambda rows: rows["id"] % 2)
    options = {
        "time": "gap",
        "event": "event",
        "subject": "id",
        "latency": "x1 + copy + site",
        "strata": "site",
    }
    assert fm.select(data, **options).converged
    with pytest.raises(ValueError, match=words):
        fm.select(data, keep=keep, **options)


@pytest.mark.slow
def test_a_resamples_copies_share_a_fold():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(150, 30))).add_prefix("v")
    data = data.assign(time=rng.exponential(np.exp(-0.7 * data["v0"])), event=1)
    options = {"latency": ".", "frailty": "none", "penalty": "lasso", "criterion": "cv"}
    table = fm.select(data, time="time", event="event", **options).bootstrap(8).coefficients
    assert table["selection_frequency"][1:].mean() < 0.25


def test_cross_validation_splits_the_counts_of_a_table():
    rng = np.random.default_rng(6)
    data = pd.DataFrame(rng.integers(2, size=(2000, 2)), columns=["a", "b"])
    time = np.ceil(rng.exponential(np.exp(-0.5 * data["a"] - 0.3 * data["b"])))
    table = data.assign(time=time.clip(None, 3), event=time <= 3).value_counts().rename("n").reset_index()
    options = {"time": "time", "event": "event", "latency": "a + b", "frailty": "none", "weights": "n"}
    chosen = fm.select(table, criterion="cv", **options)
    full = fm.fit(table, estimator="marginal", **options)
    assert_allclose(chosen.coefficients["estimate"], full.coefficients["estimate"], atol=0.02)
    assert chosen.bootstrap(3).coefficients["selection_frequency"].eq(1).all()


@given(st.integers(0, 1000))
def test_folds_share_out_every_copy_and_part_none_that_a_bootstrap_made(seed):
    rng = np.random.default_rng(seed)
    before, copies = rng.integers(1, 4, size=(2, 40)).astype(float)
    everyone, nothing = np.arange(40), np.empty((40, 0))
    record = Record(weight=copies, first_count=before)
    problem = Problem(everyone + 1.0, everyone >= 0, everyone, everyone, nothing, nothing, None, None, record)
    held = held_weights(problem, seed)
    assert (held.sum(axis=0) == copies).all()
    assert ((held > 0).sum(axis=0) <= before).all()


@pytest.mark.parametrize(("follow_up", "is_lost"), [(2.0, True), (20.0, False)])
def test_an_average_says_when_an_effect_falls_between_the_submodels(follow_up, is_lost):
    rng = np.random.default_rng(0)
    arm = np.arange(1500) % 2
    wait = np.where(rng.random(1500) < 0.6 - 0.1 * arm, rng.exponential(np.exp(0.3 * arm)), np.inf)
    data = pd.DataFrame({"gap": wait.clip(None, follow_up), "event": wait < follow_up, "arm": arm})
    full = fit(data, subject=None, incidence="arm", latency="arm", frailty="none", estimator="marginal")
    assert full.test("arm")["p_value"].iloc[-1] < 0.01
    assert ("both understate it" in " ".join(full.average().notes)) == is_lost
    assert "both understate it" not in " ".join(full.average(keep="arm").notes)


def test_an_estimate_that_ignores_the_other_submodels_drop_is_named():
    """Deaths in the colon cancer trial of Moertel et al. (1990)."""
    require(shutil.which("Rscript"), "R")
    script = "write.csv(subset(na.omit(survival::colon), etype == 2))"
    rows = pd.read_csv(io.BytesIO(subprocess.check_output(["Rscript", "-e", script])))
    options = {"time": "time", "event": "status", "frailty": "none", "estimator": "marginal"}
    full = fm.fit(rows, incidence="sex + obstruct", latency="sex + obstruct", **options)
    sparse = full.select("scad")
    assert sparse.coefficients["estimate"].iloc[-1] > sparse.refit().coefficients["upper"].iloc[-1]
    for result in sparse, full.average():
        assert "latency obstruct may be far off" in " ".join(result.notes)
    assert "far off" not in " ".join(full.select("scad", keep="obstruct").notes)


def test_an_interaction_is_found_in_either_order():
    full = fit(small_data(), latency="x1 * x2", estimator="marginal")
    assert ("latency", "x1:x2") not in kept(full.select("scad"))
    assert ("latency", "x1:x2") in kept(full.select("scad", keep="x2:x1"))
    curved = fit(small_data(), latency="ns(x1, df=2) * x2", estimator="marginal")
    assert curved.test("x2:x1")["df"].tolist() == [2]


@pytest.mark.parametrize(
    ("latency", "df"),
    [("I(x1 / 10)", 1), ("ns(exp(x1), df=2)", 2), ("I(x1 > 0) + I(x1 ** 2)", 2), ("x1 + I(x1 ** 2)", 1)],
)
def test_a_column_finds_the_terms_made_from_it_alone(latency, df):
    result = fit(small_data(), incidence="x1", latency=f"{latency} + I(x1 * x2)", estimator="marginal")
    assert result.test("x1")["df"].tolist() == [1, df, 1 + df]


def test_levels_that_join_the_reference_are_named():
    data = small_data().assign(
        g=lambda rows: np.where(rows["x1"] > 0, "b", np.where(rows["id"] % 2, "a", "c"))
    )
    full = fit(data, incidence="1", latency="g")
    sparse, whole = full.select("scad"), full.select("scad", whole_terms=True)
    said = [
        "Some levels of latency g" in " ".join(each.notes) for each in (sparse, sparse.refit(), whole, full)
    ]
    assert said == [True, True, False, False]
