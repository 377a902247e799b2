import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.record import Record
from fmcure_core.selection.direct.folds import held_weights
from fmcure_core.selection.direct.path import PathSolver
from fmcure_core.selection.direct.space import ColumnSpace
from fmcure_core.selection.group_lasso import violations
from fmcure_core.selection.grouping import Grouping
from fmcure_core.selection.penalties import PENALTIES
from tests.helpers import analysis_of, fit, small_data
from tests.support.selections import ROLES, kept

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def data():
    frame = small_data(m=250)
    return frame.assign(stage=pd.cut(frame["x2"], [-9, -0.5, 0, 0.5, 9], labels=list("abcd")).astype(str))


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


@pytest.mark.slow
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
    space = ColumnSpace(problem, model, Grouping.plain(problem.blocks))
    trail = PathSolver(space, PENALTIES[penalty])
    kappas, every = np.geomspace(trail.first_kappa, 0.7, 8), np.arange(problem.n_coefficients)
    for kappa, stop in zip(kappas, trail.follow(kappas), strict=True):
        # On all the columns at once, which the working set must agree with.
        likelihood, at = space.at(space.on(stop, every))
        b, score = space.coefficients(stop), at.score[likelihood.coefficients]
        weights = (
            PENALTIES[penalty].slope(np.abs(b) * trail.deviation, np.array(kappa), b)
            * trail.deviation
            * (every > 0)
        )
        assert (violations(score, b, weights, space.grouping) / trail.deviation).max() < 0.02
    assert len(stop.columns) > 6


def test_direct_selection_works_under_separation_and_keeps_what_it_is_told(data):
    frame = data.assign(ward=data["event"] * (data["id"] % 3 == 0), constant=1.0)
    result = fm.select(frame, **ROLES, incidence="x1 + ward + constant", latency="x1 + x3", keep="x3")
    assert result.converged
    assert {("incidence", "ward"), ("latency", "x3")} <= kept(result)
    assert ("incidence", "constant") not in kept(result)
    assert result.theta > 0.3


@pytest.mark.slow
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


@pytest.mark.slow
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
    problem = Problem(
        everyone + 1.0, everyone >= 0, everyone, everyone, {"latency": nothing}, None, None, record
    )
    held = held_weights(problem, seed)
    assert (held.sum(axis=0) == copies).all()
    assert ((held > 0).sum(axis=0) <= before).all()
