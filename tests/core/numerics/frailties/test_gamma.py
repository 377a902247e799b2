import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import gammaln

import fmcure_core as fm
from fmcure_core.numerics.frailties.gamma import GammaFrailty
from tests.helpers import fit, real_data
from tests.support.histories import READMISSION_TERMS, fit_trial, r_values, readmission, trial

GAMMA = fm.Frailty(distribution="gamma")


@pytest.mark.parametrize("theta", [0.05, 1, 4])
def test_without_cure_the_likelihood_is_the_closed_form(theta):
    data = trial(
        200, theta=theta, cure="none", incidence=None, death=None, frailty_distribution="gamma", max_gaps=8
    )
    result = fit_trial(data, incidence=None, frailty=GAMMA)
    predictor, k, gap = result._predictor, 1 / result.theta, (data["stop"] - data["start"]).to_numpy()
    risk, curve = np.exp(predictor.profiles_of(data).linear["latency"]), predictor.curves[0]
    events, hazard = data.groupby("id")["event"].sum(), np.bincount(data["id"], risk * curve.hazard(gap))[1:]
    closed = (gammaln(k + events) - gammaln(k) + k * np.log(k) - (k + events) * np.log(k + hazard)).sum()
    closed += np.log(risk[data["event"] == 1]).sum() + np.log(curve.jumps).sum()
    assert result.log_likelihood == pytest.approx(closed, abs=5e-3)


@given(st.floats(0.01, 3))
def test_the_grid_has_mean_one_and_variance_theta(theta):
    _, u, weight = np.array(GammaFrailty((theta,)).grid()).T
    assert_allclose([weight @ np.exp(u), weight @ np.exp(2 * u)], [1, 1 + theta], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gamma_frailtyEM_gap_kidney", {}),
        ("gamma_frailtyEM_gap_readmission", {}),
        ("gamma_frailtyEM_calendar_readmission", {"clock": "calendar"}),
        ("shared_weibull_gamma_kidney", {"baseline": "weibull"}),
        ("shared_weibull_gamma_readmission_years", {"baseline": "weibull"}),
        ("shared_weibull_logn_kidney", {"baseline": "weibull", "frailty": "constant"}),
    ],
)
def test_rs_values(name, options):
    known, rows, terms = r_values(name), readmission(), READMISSION_TERMS
    if "kidney" in name:
        rows, terms = (
            real_data("kidney.csv").eval("gap = time\nevent = status\nfemale = (sex == 2) * 1"),
            ["age", "female"],
        )
    result = fit(
        rows,
        incidence=None,
        latency=terms,
        estimator="marginal",
        ties="breslow",
        **{"frailty": GAMMA} | options,
    )
    for column in ("estimate", "se"):
        assert_allclose(result.coefficients[column], [known[column][term] for term in terms], atol=2e-3)
    assert result.theta == pytest.approx(known.get("theta") or known["estimate"]["variance"], abs=2e-3)
    assert result.theta_se == pytest.approx(known.get("theta_se") or known["se"]["variance"], abs=2e-3)
