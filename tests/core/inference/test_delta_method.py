import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

import fmcure_core as fm
from fmcure_core.numerics.frailties.base import Loadings
from fmcure_core.numerics.frailties.constant import ConstantFrailty
from fmcure_core.prediction.probabilities import sloped_survival, survival
from tests.helpers import fit, real_data, require, small_data
from tests.support.fits import MARGINAL, one_gap, three_arms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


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


@pytest.mark.parametrize("of_uncured", [False, True])
def test_the_curves_slopes_are_their_derivatives(of_uncured):
    def at(odds=0.0, hazard=0.0, sigma=0.0, loading=0.0):
        frailty = ConstantFrailty(((1.2 + sigma) ** 2,), Loadings(0.7 + loading))
        return survival(np.array([0.4 + odds]), np.exp(hazard) * np.array([[0.1, 2.0]]), frailty, of_uncured)

    sloped = sloped_survival(
        np.array([0.4]), np.array([[0.1, 2.0]]), ConstantFrailty((1.2**2,), Loadings(0.7)), of_uncured
    )
    assert_allclose(sloped.complement, 1 - at())
    for name, slope in zip(("odds", "hazard", "sigma", "loading"), sloped[2:], strict=True):
        assert_allclose(slope, (at(**{name: 1e-5}) - at(**{name: -1e-5})) / 2e-5, atol=1e-7)


def test_the_cure_interval_is_walds_on_the_log_odds(marginal):
    row = pd.DataFrame({"x1": [0.0], "x2": 0.0, "x3": 0.0})
    intercept = marginal.coefficients.loc[0, ["estimate", "upper", "lower"]].astype(float)
    assert_allclose(-logit(marginal.predict_cure(row, interval=True).iloc[0]), intercept, atol=1e-4)


def test_a_ridge_that_a_coarse_rule_hides_is_not_called_converged():
    options = {"time": "time", "event": "status", "incidence": None, "latency": "age + sex"} | MARGINAL
    assert "not identified" in fit(real_data("kidney.csv"), frailty="ar1", **options).message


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


def test_dropping_an_uncentred_term_does_not_make_the_intercept_look_stuck():
    data = one_gap(0, 400).assign(year=lambda rows: 2005 + rows.index % 11)
    options = {"time": "gap", "event": "event", "frailty": "none", "estimator": "marginal"}
    sparse = fm.fit(data, incidence="x + year", **options).select("lasso", kappa=10)
    assert "hardly move" not in " ".join(sparse.bootstrap(10).notes)
