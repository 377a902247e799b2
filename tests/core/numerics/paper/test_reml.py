import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.dense import dense_fit
from tests.helpers import TERMS, fit, real_data, real_file, small_data


def with_ties(data):
    return data.assign(gap=[float(f"{gap:.2g}") for gap in data["gap"]])


@pytest.mark.parametrize("estimator", ["reml", "ml"])
@pytest.mark.parametrize(("tied", "tail"), [(False, "exponential"), (True, "exponential"), (True, "zero")])
def test_agrees_with_the_dense_em(estimator, tied, tail):
    data = with_ties(small_data()) if tied else small_data()
    dense = dense_fit(data, TERMS, TERMS, estimator, tail=tail)
    shuffled = data.sample(frac=1, random_state=1)

    default = fit(shuffled, estimator=estimator, tail=tail)
    assert_allclose(default.coefficients["estimate"], dense.estimate, atol=5e-4, rtol=0)
    assert_allclose([*default.coefficients["se"], default.theta], [*dense.se, dense.theta], rtol=2e-3)

    exact = fit(shuffled, estimator=estimator, tail=tail, bins=len(data))
    ours = np.r_[
        exact.coefficients["estimate"], exact.coefficients["se"], exact.theta, exact.frailties["frailty"]
    ]
    assert_allclose(ours, np.r_[dense.estimate, dense.se, dense.theta, dense.frailties], atol=1e-6, rtol=0)


@pytest.mark.parametrize("estimator", ["reml", "ml"])
@pytest.mark.slow
def test_ar1_agrees_with_the_dense_em(estimator):
    data = with_ties(small_data(3, m=40, theta=3.0, frailty="ar1", rho=0.5, alpha=(2.5, -0.8, 0, 0.6)))
    dense = dense_fit(data, TERMS, TERMS, estimator, frailty="ar1", tolerance=1e-9)
    shuffled = data.assign(number=range(len(data))).sample(frac=1, random_state=1)
    ours = fit(shuffled, frailty="ar1", estimator=estimator, order="number", bins=len(data))
    assert ours.status == "converged"
    got = np.r_[ours.coefficients["estimate"], ours.coefficients["se"], ours.theta, ours.rho]
    assert_allclose(got, np.r_[dense.estimate, dense.se, dense.theta, dense.rho], atol=1e-6, rtol=0)


def test_ar1_orders_gaps_by_their_start_times():
    data = small_data(3, frailty="ar1", rho=0.6).eval("gap = gap + 0.001")
    stop = data.groupby("id")["gap"].cumsum()
    intervals = data.assign(stop=stop, start=stop.groupby(data["id"]).shift(fill_value=0)).sample(
        frac=1, random_state=0
    )
    by_start = fit(intervals, time=None, start="start", stop="stop", frailty="ar1")
    assert by_start.rho == pytest.approx(fit(data, frailty="ar1").rho, abs=1e-4)
    assert by_start.rho != pytest.approx(fit(intervals, frailty="ar1").rho, abs=1e-2)


def test_cox_model_in_closed_form():
    # The partial likelihood is r / (2r + 1) * 1 / (r + 1), which peaks at r^2 = 1/2.
    data = small_data().head(3).assign(gap=[3.0, 1.0, 2.0], event=[0, 1, 1], x1=[1, 1, 0])
    cox = fit(data, incidence=None, latency=["x1"], frailty="none")
    r = 0.5**0.5
    assert cox.coefficients["estimate"].item() == pytest.approx(np.log(r))
    assert cox.coefficients["se"].item() == pytest.approx(
        (2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2) ** -0.5
    )
    assert_allclose(
        cox.baseline_survival["cumulative_hazard"], np.cumsum([1 / (2 * r + 1), 1 / (r + 1)]), rtol=1e-6
    )


@pytest.mark.parametrize("estimator", ["reml", "marginal"])
def test_melanoma_equals_smcure(estimator):
    r = json.loads(real_file("r_values.json").read_text())["melanoma.csv"]
    terms = {"incidence": r["covariates"], "latency": r["covariates"]}
    ours = fit(
        real_data("melanoma.csv"), time="time", frailty="none", tail="zero", estimator=estimator, **terms
    )
    assert_allclose(ours.coefficients["estimate"], r["incidence"] + r["latency"], atol=1e-4, rtol=0)


def test_kidney_equals_survival():
    r = json.loads(real_file("r_values.json").read_text())["kidney.csv"]
    ours = fit(real_data("kidney.csv"), time="time", event="status", incidence=None, latency=r["covariates"])
    assert_allclose(ours.coefficients[["estimate", "se"]].T, [r["latency"], r["se"]], atol=1e-3, rtol=0)
    assert ours.theta == pytest.approx(r["theta"], rel=5e-3)


@given(st.integers(0, 1000), st.floats(-100, 100), st.floats(-8, 8), st.floats(-50, 50))
@pytest.mark.slow
def test_units_and_row_order_change_nothing(seed, time_power, power, shift):
    data = small_data(seed)
    other = data.assign(gap=data["gap"] * 10**time_power, x1=(data["x1"] + shift) * 10**power)
    plain, scaled = fit(data), fit(other.sample(frac=1, random_state=seed))
    slopes = plain.coefficients["term"] != "Intercept"
    factor = np.where(plain.coefficients["term"] == "x1", 10**power, 1.0)
    assert_allclose(
        (scaled.coefficients["estimate"] * factor)[slopes], plain.coefficients["estimate"][slopes], atol=1e-6
    )
    assert scaled.theta == pytest.approx(plain.theta, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"frailty": "ar1"}, {"estimator": "marginal"}])
def test_no_matrix_is_square_in_the_subjects(options):
    data = small_data(m=5000)
    tracemalloc.start()
    assert fit(data, **options).converged
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 2


@pytest.mark.parametrize("options", [{}, {"estimator": "ml"}, {"estimator": "marginal"}, {"frailty": "ar1"}])
def test_the_shortcuts_for_large_samples_change_no_result(options, monkeypatch):
    data = small_data(m=300)
    plain = fit(data, **options)
    monkeypatch.setattr("fmcure_core.numerics.arrays._BATCH_ROWS", 37)
    monkeypatch.setattr("fmcure_core.numerics.paper.blup._ENTRIES_PER_STRAY", 100)
    quick = fit(data, **options)
    # The bins may be laid at another iteration, which moves the result within their error.
    assert_allclose(quick.coefficients[["estimate", "se"]], plain.coefficients[["estimate", "se"]], atol=1e-4)
    assert quick.theta == pytest.approx(plain.theta, rel=1e-3)
