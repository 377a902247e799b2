import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from scipy.stats import chi2, norm

from fmcure_core.numerics.marginal.information import Information
from tests.helpers import fit, small_data

ONE_TERM = {"incidence": ["x1"], "latency": ["x1"], "estimator": "marginal"}


def brute_force(data, spacing=0.02):
    """The log-likelihood of (alpha0, alpha1, beta, sigma, log jumps), on a fine grid of frailties."""
    z = np.arange(-8, 8, spacing)[:, None]
    time, event, x = (data[name].to_numpy() for name in ("gap", "event", "x1"))
    event_times = np.unique(time[event == 1])
    members = (data["id"].to_numpy()[:, None] == data["id"].unique()) * 1.0

    def log_likelihood(point):
        (alpha0, alpha1, beta, sigma), jumps = point[:4], np.exp(point[4:])
        cumulative = (time[:, None] >= event_times) @ jumps * np.maximum(time / event_times[-1], 1)
        chance, relative = expit(alpha0 + alpha1 * x + sigma * z), np.exp(beta * x + sigma * z)
        jump = np.where(event == 1, (time[:, None] == event_times) @ jumps, 1.0)
        of_event = np.log(chance * jump * relative) - cumulative * relative
        with np.errstate(divide="ignore"):
            of_censored = np.log(
                expit(-alpha0 - alpha1 * x - sigma * z) + chance * np.exp(-cumulative * relative)
            )
        by_subject = np.where(event == 1, of_event, of_censored) @ members
        return logsumexp(by_subject + norm.logpdf(z) + np.log(spacing), axis=0).sum()

    return log_likelihood


def point_of(result):
    jumps = np.diff(result.baseline_survival["cumulative_hazard"], prepend=0)
    return np.r_[result.coefficients["estimate"], np.sqrt(result.theta), np.log(jumps)]


@pytest.fixture(scope="module")
def tiny():
    data = small_data(2, m=60, theta=3.0, alpha=(1.0, -0.8), beta=(-1.0,))
    # Few distinct times keep the finite differences quick.
    data["gap"] = 100.0 ** np.ceil(np.log10(data["gap"].clip(lower=1e-9)) / 2) * (2 - data["event"])
    return data, fit(data, **ONE_TERM, ties="breslow"), brute_force(data, spacing=0.125)


def test_likelihood_score_and_information_agree_with_brute_force(tiny):
    _, result, log_likelihood = tiny
    point = point_of(result)
    steps = 1e-3 * np.eye(len(point))
    assert result.status == "converged"
    assert result.log_likelihood == pytest.approx(log_likelihood(point), abs=5e-3)
    hessian = [
        [
            sum(s * t * log_likelihood(point + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4e-6
            for a in steps
        ]
        for b in steps
    ]
    covariance = np.linalg.inv(-np.array(hessian))
    score = [(log_likelihood(point + step) - log_likelihood(point - step)) / 2e-3 for step in steps]
    assert_allclose(covariance @ score, 0, atol=1e-3)
    assert_allclose(result.covariance, covariance[:3, :3], rtol=5e-3, atol=1e-4)
    assert result.theta_se == pytest.approx(2 * point[3] * covariance[3, 3] ** 0.5, rel=5e-3)


def test_interval_and_test_of_theta_follow_the_profile(tiny):
    _, result, log_likelihood = tiny
    start = np.delete(point_of(result), 3)

    def deviance(theta):
        best = minimize(lambda rest: -log_likelihood(np.insert(rest, 3, theta**0.5)), start, tol=1e-4)
        return 2 * (log_likelihood(point_of(result)) + best.fun)

    assert_allclose([deviance(end) for end in result.theta_interval], chi2.ppf(0.95, 1), atol=0.05)
    assert result.theta_test.statistic == pytest.approx(deviance(0), abs=0.02)
    assert result.theta_test.p_value == pytest.approx(chi2.sf(result.theta_test.statistic, 1) / 2)


@pytest.mark.parametrize("hard", [{"theta": 4.0, "m": 100}, {"max_gaps": 50, "m": 30, "alpha": (4.0, -0.8)}])
def test_stays_accurate_with_a_large_theta_or_many_gaps(hard):
    data = small_data(**{"alpha": (1.0, -0.8), "beta": (-1.0,)} | hard)
    result, log_likelihood = fit(data, **ONE_TERM), brute_force(data)
    point = point_of(result)
    assert result.status == "converged"
    assert result.log_likelihood == pytest.approx(log_likelihood(point), abs=0.01)
    score = [
        (log_likelihood(point + step) - log_likelihood(point - step)) / 2e-4
        for step in 1e-4 * np.eye(len(point))[:4]
    ]
    assert_allclose(score, 0, atol=0.02)


def test_boundary_is_the_model_without_frailty():
    data = small_data(frailty="none")
    twice = data.groupby("id").head(2)
    # Pairing each subject's short gap with a long one leaves less spread between subjects than chance would.
    rank = twice["gap"].rank(method="first").astype(int)
    data = twice.assign(id=np.minimum(rank, len(twice) + 1 - rank))
    result, without = fit(data, estimator="marginal"), fit(data, estimator="marginal", frailty="none")
    assert (result.status, result.theta, result.theta_interval[0], result.theta_test.p_value) == (
        "boundary",
        0,
        0,
        1,
    )
    assert result.theta_interval[1] > 0
    assert_allclose(
        result.coefficients[["estimate", "se"]], without.coefficients[["estimate", "se"]], atol=1e-6
    )


def test_information_that_is_not_positive_definite_is_reported(monkeypatch):
    exact = Information.observed.func

    def inflated(self):
        return self.complete - (50 if self._exact else 1) * (self.complete - exact(self))

    monkeypatch.setattr(Information, "observed", property(inflated))
    result = fit(small_data(), estimator="marginal")
    assert (result.status, result.converged) == ("indefinite", False)
    assert "not positive definite" in result.message
    assert np.isfinite(result.coefficients["se"]).all()
