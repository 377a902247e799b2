import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import fmcure_core as fm
from fmcure_core.numerics.baselines.spline_curve import spline_basis
from tests.helpers import fit, real_data, recorded_data
from tests.support.histories import assert_derivatives, fit_trial, plain_log_likelihood, r_values, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_basis_is_the_natural_cubic_spline_and_straight_outside():
    knots, x = np.array([-2.0, 0.1, 0.7, 3.0]), np.linspace(-2, 3, 30)
    known = CubicSpline(knots, np.eye(4), bc_type="natural")
    assert_allclose(spline_basis(knots, x), known(x), atol=1e-12)
    assert_allclose(spline_basis(knots, np.r_[x, -9, 9], slope=True), known(np.r_[x, -2, 3], 1), atol=1e-12)


def test_flexsurvcures_weibull():
    known, terms = r_values("cure_weibull_melanoma"), ["ulcer", "sex", "log_thickness"]
    rows = real_data("melanoma.csv").eval("gap = time / 365.25")
    result = fit(
        rows,
        incidence=terms,
        latency=terms,
        frailty="none",
        estimator="marginal",
        baseline="weibull",
        ties="breslow",
    )
    names, signs = ["theta", *terms, *(f"scale({term})" for term in terms)], np.repeat([-1, 1], [4, 3])
    assert_allclose(
        result.coefficients["estimate"] * signs, [known["estimate"][name] for name in names], atol=2e-3
    )
    assert_allclose(result.coefficients["se"], [known["se"][name] for name in names], atol=2e-3)
    assert result.log_likelihood == pytest.approx(known["loglik"], abs=2e-3)


@pytest.mark.parametrize("unit", [None, 30])
def test_background_mortality_has_the_plain_likelihood(unit):
    data = trial(120, death=None, time_unit=unit).assign(rate=lambda rows: 2e-4 * np.exp(0.5 * rows["age"]))
    result = fit_trial(data, baseline="spline", background="rate")
    assert result.log_likelihood == pytest.approx(
        plain_log_likelihood(result, data, unit or 0, "rate"), abs=0.01
    )
    assert_derivatives(result)


def test_relative_survival_recovers_a_cure_fraction_that_other_deaths_hide():
    rng, m = np.random.default_rng(0), 6000
    of_disease = np.where(rng.random(m) < 0.4, np.inf, rng.weibull(1.3, m))
    time = np.minimum(of_disease, rng.exponential(10, m))
    data = pd.DataFrame({"id": range(m), "gap": np.minimum(time, 8), "event": time < 8, "rate": 0.1})
    options = {
        "incidence": "1",
        "latency": None,
        "frailty": "none",
        "estimator": "marginal",
        "baseline": "weibull",
    }
    lower, upper = fit(data, background="rate", **options).cure_fraction_interval
    assert lower < 0.4 < upper < lower + 0.05
    assert fit(data, **options).cure_fraction < 0.3


@pytest.mark.parametrize("frailty", ["none", "constant", "ar1"])
def test_derivatives_with_pieces_entry_strata_weights_and_rounding(frailty):
    options = {
        "incidence": "x1",
        "latency": "x1 + dose",
        "entry": "entry",
        "strata": "centre",
        "weights": "w",
        "offset": "shift",
    }
    result = fit_trial(recorded_data(), baseline=fm.Spline(1), frailty=frailty, **options)
    assert (result.converged, result.ties) == (True, "exact")
    assert_derivatives(result)
    jumps = fit_trial(recorded_data(), frailty=frailty, **options).coefficients[2:]
    assert ((result.coefficients["estimate"][2:] - jumps["estimate"]).abs() < jumps["se"]).all()


def test_the_hazard_stays_positive_across_a_long_stretch_without_events():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"id": range(200), "gap": np.r_[rng.uniform(1, 2, 100), rng.uniform(500, 600, 100)], "event": 1}
    )
    result = fit(
        data, incidence=None, latency=None, frailty="none", estimator="marginal", baseline=fm.Spline(4)
    )
    assert result.converged
    assert (np.diff(result.predict_survival(data[:1], np.geomspace(0.5, 900, 500)).to_numpy()) < 1e-6).all()


def test_where_nobody_is_cured_the_fit_is_that_without_cure():
    fits = (
        [fit_trial(data, incidence=terms, frailty="none", baseline="weibull") for terms in ("1", None)]
        for data in (
            trial(
                200,
                seed,
                cure="none",
                incidence=None,
                death=None,
                frailty="none",
                theta=0,
                max_gaps=1,
                end=300,
                accrual=100,
            )
            for seed in range(9)
        )
    )
    boundary, plain = next(pair for pair in fits if pair[0].status == "boundary")
    assert boundary.log_likelihood == pytest.approx(plain.log_likelihood)
    assert boundary.cure_fraction_interval[0] == 0
    assert "does not show that anyone is cured" in " ".join(boundary.summary().split())
    rows = pd.DataFrame({"arm": [1], "age": [0.5]})
    assert_allclose(
        *(
            each.predict_survival(rows, [150], interval=True).iloc[0, 2:].astype(float)
            for each in (boundary, plain)
        ),
        atol=1e-4,
    )


def test_a_life_table_in_another_unit_is_cautioned():
    rng = np.random.default_rng(0)
    years = np.minimum(rng.exponential(25, 400), np.where(rng.random(400) < 0.4, rng.exponential(1, 400), 99))
    rows = pd.DataFrame({"id": range(400), "gap": years.clip(max=10), "event": years < 10, "rate": 0.04})
    options = {
        "incidence": "1",
        "latency": "1",
        "frailty": "none",
        "estimator": "marginal",
        "background": "rate",
    }
    right, wrong = (
        fit(rows.assign(gap=rows["gap"] * each), baseline="weibull", **options) for each in (1, 12)
    )
    assert "time-scale" not in [note.code for note in right.notes]
    assert "time-scale" in [note.code for note in wrong.notes]
    assert "no excess mortality" in right.summary()
