"""The same subjects, written down in another way, give the same results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from tests.helpers import fit, small_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SINGLE = {"time": "gap", "event": "event", "frailty": "none", "estimator": "marginal"}


@pytest.fixture(scope="module")
def years():
    data = small_data(m=300, beta=[1.0], alpha=[1.5, 0.8], covariates="independent")
    side = np.random.default_rng(0).choice([-1, 1], 301)[data["id"]]
    since = side * np.round(np.sqrt(2 * (data["x1"] - data["x1"].min())))
    return data.assign(since=since, year=since + 2010)


@pytest.mark.parametrize("estimator", ["marginal", "reml"])
def test_a_calendar_year_and_its_square_fit_as_centred_ones_do(years, estimator):
    centred, raw = (
        fit(years, estimator=estimator, **dict.fromkeys(["incidence", "latency"], f"{v} + I({v}**2)"))
        for v in ("since", "year")
    )
    assert raw.converged
    squares = [each.coefficients.loc[[2, 4], ["estimate", "se"]] for each in (centred, raw)]
    assert_allclose(*squares, rtol=2e-3)
    assert_allclose(raw.predict_cure(years[:9]), centred.predict_cure(years[:9]), atol=1e-3)
    if estimator == "marginal":
        assert_allclose(raw.theta_test, centred.theta_test, rtol=1e-2)
        assert_allclose(raw.theta_interval, centred.theta_interval, rtol=1e-2)


@pytest.mark.parametrize(("name", "is_told"), [("year", True), ("since", False)])
def test_a_prior_that_would_shrink_away_a_square_says_so(years, name, is_told):
    terms = f"{name} + I({name}**2)"
    for result in (
        fit(years, incidence=terms, latency="1", prior_sd=2.5),
        fm.select(years, latency=terms, **SINGLE),
        fm.fit(years, latency=terms, **SINGLE).average(),
    ):
        assert ("the prior shrinks away" in " ".join(result.notes)) == is_told


def trial(size, visits):
    rng = np.random.default_rng(0)
    arm = np.arange(size) % 2
    wait = np.where(rng.random(size) < 0.25 + 0.5 * arm, rng.exponential(visits[1], size), np.inf)
    gap = np.array(visits)[np.searchsorted(visits[:-1], wait)]
    return pd.DataFrame({"gap": gap, "event": wait <= visits[-1], "arm": arm})


def test_a_life_table_is_its_subjects():
    rows = trial(2000, [30, 91, 182, 365, 730, 1826])
    counts = rows.value_counts().reset_index()
    result = fm.fit(counts, incidence="arm", weights="count", **SINGLE)
    assert (result.n_subjects, result.n_gaps, result.n_dropped) == (2000, 2000, 0)
    assert result.n_events == rows["event"].sum()
    assert f"events (from {len(counts)} rows; counted by their weights)" in result.summary()
    assert set(result.simulate(1).query("gap < 730")["gap"]) == {30, 91, 182, 365}


def test_a_few_early_entrants_are_few_in_a_table_of_counts_too():
    rows = trial(800, [2, 3, 4, 6, 9, 30]).assign(entry=lambda own: 1.0 * (own.index >= 6))
    counts = rows.value_counts().reset_index()
    result = fm.fit(counts, incidence="arm", entry="entry", weights="count", **SINGLE)
    assert "Hardly anybody is observed before time 1" in " ".join(result.notes)


def test_the_models_curve_does_not_depend_on_the_order_of_many_rows():
    rows = trial(6000, [1, 2, 3, 5, 40])
    place = rows.groupby(["gap", "event", "arm"]).cumcount()
    rows = rows.assign(place=place).sort_values(["gap", "event", "place", "arm"])
    result = fm.fit(rows, incidence="arm", **SINGLE)
    [plateau] = (each for each in fm.plot_survival(result).axes[0].lines if each.get_gid() == "plateau")
    assert plateau.get_ydata()[0] == pytest.approx(result.cure_fraction, abs=2e-3)
