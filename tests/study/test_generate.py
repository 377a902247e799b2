import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.special import expit, polygamma

from simstudy import Scenario, simulate
from simstudy.generate.censoring import meet_target
from simstudy.generate.frailties import DISTRIBUTIONS
from simstudy.generate.weibull import draw


def test_gap_times_and_censoring_in_closed_form():
    scenario = Scenario(
        m=100_000, theta=0, alpha=(0.5,), beta=(), mu=0.02, tau=0.8, follow_up=300, max_gaps=1
    )
    data = simulate(scenario, 0)

    def survival(time):
        return 1 - expit(0.5) * (1 - np.exp(-0.02 * time**0.8))

    assert stats.kstest(data["gap"], lambda time: 1 - survival(time) * (1 - time / 300)).pvalue > 0.001
    assert 1 - data["event"].mean() == pytest.approx(quad(survival, 0, 300)[0] / 300, abs=0.006)


@given(st.integers(0, 1000), st.integers(1, 8), st.integers(0, 5), st.integers(0, 5))
def test_a_subject_stops_at_its_first_censored_gap(seed, most, n_alpha, n_beta):
    data = simulate(Scenario(m=30, max_gaps=most, alpha=[1.0] * (n_alpha + 1), beta=[0.5] * n_beta), seed)
    assert data.shape[1] == 3 + max(n_alpha, n_beta)
    assert data["id"].nunique() == 30
    for _, events in data.groupby("id")["event"]:
        assert events.iloc[:-1].all()
        assert len(events) == most or (len(events) < most and events.iloc[-1] == 0)


@pytest.mark.parametrize(
    ("kind", "first_row"),
    [("exchangeable", [1, 0.5, 0.5]), ("ar1", [1, 0.5, 0.25]), ("independent", [1, 0, 0])],
)
def test_covariates_have_the_covariance_that_the_mse_uses(kind, first_row):
    scenario = Scenario(m=200_000, covariates=kind, binary=(4, 5), max_gaps=1)
    assert_allclose(scenario.covariance[0, :3], first_row)
    assert_allclose(simulate(scenario, 0)[scenario.columns].cov(), scenario.covariance, atol=0.012)


@pytest.mark.parametrize("variance", [0.01, 1.5, 30.0])
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_frailties_have_mean_zero_and_the_same_variance(name, variance):
    u = DISTRIBUTIONS[name](np.random.default_rng(0), variance, (400_000,)) / variance**0.5
    assert u.mean() == pytest.approx(0, abs=0.007)
    assert u.var() == pytest.approx(1, abs=0.02)
    assert (stats.kstest(u, "norm").pvalue > 0.001) == (name == "normal")


def test_log_gamma_is_the_log_of_a_gamma_variable():
    u = DISTRIBUTIONS["loggamma"](np.random.default_rng(0), polygamma(1, 2), (50_000,))
    assert stats.kstest(u + polygamma(0, 2), stats.loggamma(2).cdf).pvalue > 0.001


def test_ar1_frailties_are_stationary():
    scenario = Scenario(theta=0.6, rho=0.6, frailty="ar1", alpha=(50,), beta=(), max_gaps=3)
    log_hazard = draw(scenario, 400_000, np.random.default_rng(0)).log_hazard_at_event
    lag = np.abs(np.subtract.outer(range(3), range(3)))
    assert_allclose(np.cov(log_hazard.T), 0.6 / 0.64 * 0.6**lag + np.pi**2 / 6 * np.eye(3), atol=0.03)


def test_a_censoring_target_is_met_or_refused():
    data = simulate(meet_target(Scenario(m=100_000, target=0.4)), 1)
    assert 1 - data["event"].mean() == pytest.approx(0.4, abs=0.005)
    with pytest.raises(ValueError, match=r"reachable range is 0\.2\d\d to 0\.999"):
        meet_target(Scenario(target=0.1))


def test_streams_depend_on_values_and_not_on_their_spelling():
    def first(scenario, seed=1, replication=1):
        return scenario.stream(seed, replication).random()

    assert first(Scenario(theta=2, beta=[1, -0.0])) == first(Scenario(theta=2.0, beta=(1.0, 0)))
    assert (
        len(
            {
                first(Scenario()),
                first(Scenario(m=201)),
                first(Scenario(), seed=2),
                first(Scenario(), replication=2),
            }
        )
        == 4
    )


def test_a_censoring_target_allows_for_the_rounding():
    data = simulate(meet_target(Scenario(m=100_000, target=0.6, time_unit=365)), 1)
    assert 1 - data["event"].mean() == pytest.approx(0.6, abs=0.005)
