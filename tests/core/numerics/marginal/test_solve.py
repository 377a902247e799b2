"""Data on which the likelihood has two maxima, and the plain start leads to the lower."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.numerics.extremes import isolated
from simstudy import Scenario, simulate
from tests import helpers
from tests.helpers import analysis_of, require

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROLES = {"time": "gap", "event": "event", "subject": "id", "incidence": "z", "latency": "x"}


def cohort(seed, m, intercept, slope=0.5):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=m), rng.integers(2, size=m)
    uncured = rng.random(m) < 1 / (1 + np.exp(-intercept - 0.7 * z))
    wait = np.where(uncured, rng.exponential(size=m) / np.exp(slope * x), np.inf)
    end = rng.uniform(3, 15, m)
    rows = {"id": np.arange(m), "gap": np.minimum(wait, end), "event": wait <= end, "x": x, "z": z}
    return pd.DataFrame(rows | {"luck": rng.random(m)})


def marginal(frame, call=fm.fit, **options):
    return call(frame, **ROLES | {"estimator": "marginal", "frailty": "none"} | options)


def with_a_code(frame):
    frame = frame.copy()
    frame.loc[frame["gap"].idxmax(), "x"] = 999.0
    return frame


def test_rare_events_are_not_taken_for_slow_ones():
    frame = cohort(354, 20_000, -4.5)
    result = marginal(frame, prior_sd=2.5)
    assert result.cure_fraction == pytest.approx(1 - frame["event"].mean(), abs=0.003)
    assert result.coefficients["estimate"].iloc[-1] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("call", [fm.fit, fm.select])
def test_a_prior_is_as_strong_under_sampling_weights_as_under_copies(call):
    frame = cohort(1, 100_000, -6.0).query("event or luck < 0.01")
    whole, sampled = (
        marginal(frame.assign(w=np.where(frame["event"], 1.0, weight)), call, weights="w", prior_sd=2.5)
        for weight in (100.0, 100.001)
    )
    assert_allclose(sampled.coefficients["estimate"], whole.coefficients["estimate"], atol=1e-3)
    assert sampled.coefficients["estimate"].iloc[-1] > 0.3


@pytest.mark.parametrize("frailty", ["none", "constant"])
def test_one_extreme_value_does_not_hold_its_slope_at_zero(frailty):
    """Whoever has it is cured, and so says nothing about latency."""
    frame = cohort(4, 500, 0.0, 1.0)
    clean, coded = (marginal(each, frailty=frailty) for each in (frame, with_a_code(frame)))
    assert_allclose(coded.coefficients["estimate"], clean.coefficients["estimate"], atol=0.02)
    assert coded.log_likelihood == pytest.approx(clean.log_likelihood, abs=0.1)


def test_an_extreme_value_is_no_evidence_of_a_frailty():
    frame = cohort(0, 500, 0.0, 1.0)
    clean, coded = (marginal(each, frailty="constant") for each in (frame, with_a_code(frame)))
    assert clean.theta > 0
    assert coded.theta_test.statistic == pytest.approx(clean.theta_test.statistic, abs=0.1)


@pytest.mark.parametrize("options", [{"estimator": "reml"}, {"call": fm.select}])
def test_an_extreme_value_is_named(options):
    with pytest.warns(UserWarning, match=r"far beyond the rest of their term \(x = 999\)"):
        marginal(with_a_code(cohort(2, 500, 0.0)), **options)


def test_skewed_and_rare_covariates_are_not_called_extreme():
    rng = np.random.default_rng(0)
    rare = rng.random((1000, 50)) < 0.01
    design = np.hstack([rng.lognormal(0, 0.7, (1000, 50)), rare, rng.poisson(0.05, (1000, 50))])
    assert list(isolated((design - design.mean(axis=0)) / design.std(axis=0))) == []


def test_reml_does_not_crawl_when_events_are_rare():
    assert marginal(cohort(274, 20_000, -4.5), estimator="reml", max_iterations=200).converged


def test_a_code_that_many_rows_share_is_named_and_climbed_past():
    """Its rows look certainly uncured, and inflate the standard deviation until they seem near."""
    rng, frame = np.random.default_rng(0), cohort(0, 600, 20.0)
    cured = rng.random(600) > 1 / (1 + np.exp(-1.3 * frame["x"]))
    frame.loc[cured, ["gap", "event"]] = 15.0, False
    frame.loc[frame.index[frame["event"]][:29], "x"] = 99.0
    frame.loc[0, ["gap", "event", "x"]] = 0.01, False, 99.0
    with pytest.warns(UserWarning, match=r"far beyond the rest of their term \(x = 99\)"):
        result = marginal(frame, incidence="x")
    assert result.coefficients["estimate"][1] == pytest.approx(1.3, abs=0.3)


def test_a_very_skewed_covariate_is_named_unless_it_is_transformed():
    frame = cohort(0, 1500, 0.0).assign(x=lambda rows: np.exp(1.5 * rows["x"]))
    assert "several maxima" in " ".join(marginal(frame).notes)
    for term in ("log(x)", "bs(log(x), df=5)", "poly(log(x), 3)"):
        assert "Transform" not in " ".join(marginal(frame, latency=term).notes)


@pytest.mark.slow
def test_a_late_event_on_a_long_plateau_does_not_turn_the_cured_into_the_slow():
    """The National Wilms Tumor Study (Breslow and Chatterjee 1999). The lower maximum has 46% cured."""
    require(shutil.which("Rscript"), "R")
    rows = pd.read_csv(io.BytesIO(subprocess.check_output(["Rscript", "-e", "write.csv(survival::nwtco)"])))
    options = {"time": "edrel", "event": "rel", "frailty": "none", "estimator": "marginal"}
    options |= dict.fromkeys(["incidence", "latency"], "histol + stage")
    # Under exact ties the zero tail is the exponential one's limit, as the last jump grows.
    limit, result = fm.fit(rows, tail="zero", **options), fm.fit(rows, **options)
    assert result.log_likelihood == pytest.approx(limit.log_likelihood, abs=1e-4)
    assert result.cure_fraction_interval == pytest.approx(limit.cure_fraction_interval, abs=5e-3)
    for each in result, fm.select(rows, keep=["histol", "stage"], **options):
        assert each.cure_fraction == pytest.approx(limit.cure_fraction, abs=2e-3)
    # Here the first climb ends on the plateau, and the other maximum is the higher.
    older, options = rows.query("age >= 24"), options | {"latency": "histol"}
    limit, result = fm.fit(older, tail="zero", **options), fm.fit(older, **options)
    assert result.log_likelihood > limit.log_likelihood + 3
    assert "depends-on-tail" in [note.code for note in result.notes]


def test_a_variance_that_runs_away_from_every_rule_fails_soon():
    data = simulate(Scenario(m=200, theta=0.5, rho=0.5, frailty="ar1", time_unit=90), 6)
    terms = Scenario().columns
    result = helpers.fit(data, incidence=terms, latency=terms, estimator="marginal", frailty="ar1")
    assert result.status == "max_iterations"
    assert analysis_of(result).solution.iterations < 100
    assert "variance is not identified" in result.message
