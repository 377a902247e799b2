"""Data that breaks textbook EM ends with a named status and no NaN."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from tests.helpers import fit, real_data, small_data

MODELS = [{}, {"frailty": "ar1"}, {"estimator": "marginal"}]
CLINICAL = ["node_positive", "mastectomy", "chemo", "hormonal", "age", "diameter"]
BLADDER = {"time": None, "start": "start", "stop": "stop", "event": "status", "event_value": 1}


def assert_finite(result):
    assert result.status in ("converged", "boundary", "separation")
    assert np.isfinite(result.coefficients.select_dtypes("number")).all().all()
    assert np.isfinite(
        [result.theta, result.rho or 0, result.cure_fraction, *result.frailties["frailty"]]
    ).all()
    assert "nan" not in result.summary().lower().split()


def real(name):
    if name == "bladder":
        return fm.load_bladder(), "treatment + number + size", BLADDER
    if name == "readmission":
        return real_data("readmission.csv"), "chemo + sex + dukes + charlson", {"time": "time"}
    data = real_data("nki295.csv")
    return data, CLINICAL if name == "clinical" else list(data.columns[7:]), {}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["bladder", "readmission", "clinical", "genes"])
@pytest.mark.slow
def test_real_data(name, model):
    data, terms, roles = real(name)
    options = {"incidence": terms, "latency": terms} | roles | model
    assert_finite(fit(data, **options))
    with_prior = fit(data, **options, prior_sd=2.5)
    assert with_prior.converged
    assert_finite(with_prior.select("scad"))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "design",
    [
        {"m": 400, "alpha": (-2.9, -0.8, 0, 0.6)},
        {"frailty": "none"},
        {"m": 25},
        {"follow_up": 2e-87, "mu": 8e26},
        {"follow_up": 2e93, "mu": 8e-28},
    ],
    ids=["90% censored", "no frailty", "25 subjects", "tiny times", "huge times"],
)
@pytest.mark.slow
def test_awkward_designs(design, model):
    for seed in range(3):
        assert_finite(fit(small_data(seed, **design), **model))


@pytest.mark.parametrize("model", MODELS)
def test_thousands_of_rows_in_a_handful_of_subjects(model):
    data = small_data(m=1200)
    assert_finite(fit(data.assign(id=data["id"] % 5), **model))


@pytest.mark.parametrize("model", MODELS)
def test_separation_names_the_term_and_the_remedy(model):
    data = small_data()
    data["ward"] = data["event"] * (data["id"] % 3 == 0)
    with pytest.warns(fm.ConvergenceWarning, match=r"infinity \(ward\).*prior_sd=2.5"):
        result = fm.fit(
            data, time="gap", event="event", subject="id", incidence="x1 + ward", latency="x1", **model
        )
    assert (result.status, result.converged) == ("separation", False)
    with pytest.raises(ValueError, match="did not converge"):
        result.select("scad")
    assert fit(data, incidence="x1 + ward", latency="x1", prior_sd=2.5, **model).converged


def test_a_flat_ridge_is_flagged():
    terms = {
        "incidence": "treatment + number",
        "latency": "treatment + log(size) + number",
        "ties": "breslow",
    }
    assert "says almost nothing" in fit(fm.load_bladder(), estimator="marginal", **terms, **BLADDER).summary()


def test_theta_at_zero_is_the_model_without_frailty():
    data = next(
        data for seed in range(20) if fit(data := small_data(seed, frailty="none")).status == "boundary"
    )
    at_zero, without = fit(data), fit(data, frailty="none")
    assert at_zero.theta == 0
    assert_allclose(
        at_zero.coefficients[["estimate", "se"]], without.coefficients[["estimate", "se"]], atol=1e-4
    )


def test_rho_at_one_is_the_constant_frailty():
    data = next(data for seed in range(20) if fit(data := small_data(seed), frailty="ar1").rho == 1)
    limit, constant = fit(data, frailty="ar1"), fit(data)
    assert (limit.status, limit.theta) == ("boundary", 0)
    assert limit.frailty_variance == pytest.approx(constant.theta, rel=1e-3)
    assert_allclose(limit.coefficients["estimate"], constant.coefficients["estimate"], atol=1e-3)


def test_running_out_of_iterations_warns():
    with pytest.warns(fm.ConvergenceWarning, match="No convergence in 3"):
        result = fm.fit(small_data(), time="gap", event="event", subject="id", latency="x1", max_iterations=3)
    assert result.status == "max_iterations"


@pytest.mark.slow
def test_an_odds_ratio_that_could_be_anything_is_cautioned_against():
    """HF-ACTION. Per standard deviation of the treatment, the error looks half as large as it is printed."""
    data = real_data("hfaction.csv")
    data["gap"] = data["time"] - data.groupby("id")["time"].shift(fill_value=0)
    options = {"event": "status", "event_value": 1, "incidence": "trt", "latency": "trt"}
    for frailty, is_vague in ("ar1", True), ("constant", False):
        result = fit(data, **options, estimator="marginal", frailty=frailty)
        assert result.converged
        assert ("barely-identified" in [note.code for note in result.notes]) == is_vague


def test_a_rare_indicator_is_judged_by_the_ratio_that_is_printed():
    data = small_data(m=300)
    data["rare"] = (
        data["id"].isin(data["id"][data.groupby("id")["event"].transform("sum") == 0].head(3)) * 1.0
    )
    result = fit(data, incidence="x1 + rare", estimator="marginal", prior_sd=2.5)
    assert result.coefficients.set_index("term")["se"]["rare"] > 5
    assert any(note.code == "barely-identified" and "incidence rare" in note for note in result.notes)
