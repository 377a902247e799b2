import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import polygamma

from simstudy import Scenario
from simstudy.generate.frailties import FRAILTY_DISTRIBUTIONS, draw_frailties


@pytest.mark.parametrize("variance", [0.01, 1.5, 30.0])
@pytest.mark.parametrize("name", [name for name in FRAILTY_DISTRIBUTIONS if name != "gamma"])
def test_frailties_have_mean_zero_and_the_same_variance(name, variance):
    u = FRAILTY_DISTRIBUTIONS[name](np.random.default_rng(0), variance, (400_000,)) / variance**0.5
    assert u.mean() == pytest.approx(0, abs=0.007)
    assert u.var() == pytest.approx(1, abs=0.02)
    assert (stats.kstest(u, "norm").pvalue > 0.001) == (name == "normal")


def test_log_gamma_is_the_log_of_a_gamma_variable():
    u = FRAILTY_DISTRIBUTIONS["loggamma"](np.random.default_rng(0), polygamma(1, 2), (50_000,))
    assert stats.kstest(u + polygamma(0, 2), stats.loggamma(2).cdf).pvalue > 0.001


@pytest.mark.parametrize("theta", [0.1, 4.0])
def test_a_gamma_frailty_has_mean_one_and_variance_theta(theta):
    u = FRAILTY_DISTRIBUTIONS["gamma"](np.random.default_rng(0), theta, (20_000,))
    assert stats.kstest(np.exp(u), stats.gamma(1 / theta, scale=theta).cdf).pvalue > 0.001


def test_ar1_frailties_are_stationary():
    u = draw_frailties(Scenario(theta=0.6, rho=0.6, frailty="ar1"), (400_000, 3), np.random.default_rng(0))
    lag = np.abs(np.subtract.outer(range(3), range(3)))
    assert_allclose(np.cov(u.T), 0.6 / 0.64 * 0.6**lag, atol=0.01)
