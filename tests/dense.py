"""The paper's EM as it is printed, with full matrices. It shares no code with the library."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit


def dense_fit(
    data, incidence, latency, estimator="reml", frailty="constant", tail="exponential", tolerance=1e-10
):
    """For AR(1), each subject's rows must be together and in order."""
    time, event = data["gap"].to_numpy(), data["event"].to_numpy(float)
    n, (ids, subject) = len(time), np.unique(data["id"], return_inverse=True)
    w = np.column_stack([np.ones(n), data[incidence].to_numpy(float)])
    x = data[latency].to_numpy(float)
    z = np.eye(n) if frailty == "ar1" else np.eye(len(ids))[subject]
    a, b, units = w.shape[1], x.shape[1], z.shape[1]
    to_odds = np.hstack([w, np.zeros((n, b)), z])
    to_hazard = np.hstack([np.zeros((n, a)), x, z])
    event_times, deaths = np.unique(time[event == 1], return_counts=True)
    at_risk = (time >= event_times[:, None]).astype(float)
    late = time > event_times[-1]
    neighbours, ends = np.zeros((units, units)), np.zeros((units, units))
    if frailty == "ar1":
        neighbours = (
            (np.abs(np.subtract.outer(range(n), range(n))) == 1) * (subject[:, None] == subject) * 1.0
        )
        ends = np.diag(2 - neighbours.sum(axis=1))

    state, theta, rho, uncured = np.zeros(a + b + units), 0.5, 0.0, np.where(event == 1, 1.0, 0.5)
    for _ in range(5000):
        chance, relative = expit(to_odds @ state), np.exp(to_hazard @ state)
        cumulative = (deaths / (at_risk @ (uncured * relative))) @ at_risk
        cumulative[late] *= time[late] / event_times[-1] if tail == "exponential" else np.inf
        survival = np.exp(-cumulative * relative)
        uncured = event + (1 - event) * chance * survival / (1 - chance + chance * survival)

        share = at_risk * (uncured * relative)
        share /= share.sum(axis=1, keepdims=True)
        expected = deaths @ share
        precision = ((1 + rho**2) * np.eye(units) - rho * neighbours - rho**2 * ends) / theta
        penalty = block_diag(np.zeros((a + b, a + b)), precision)
        score = (uncured - chance) @ to_odds + (event - expected) @ to_hazard - penalty @ state
        information = (to_odds.T * (chance * (1 - chance))) @ to_odds + penalty
        information += to_hazard.T @ (np.diag(expected) - (share.T * deaths) @ share) @ to_hazard
        inverse = np.linalg.inv(information)
        step = inverse @ score
        state = state + step / max(1.0, np.abs(step).max())

        u = state[a + b :]
        spread = (
            inverse[a + b :, a + b :] if estimator == "reml" else np.linalg.inv(information[a + b :, a + b :])
        )
        moments, before = spread + np.outer(u, u), (theta, rho)
        l1, l2, l3 = np.trace(moments), (neighbours * moments).sum() / 2, (ends * moments).sum()
        if frailty == "ar1":
            m = len(ids)
            roots = np.roots([(n - m) * (l1 - l3), (2 * m - n) * l2, n * l3 - (n + m) * l1, n * l2])
            [rho] = roots[(np.abs(roots) < 1) & (roots.imag == 0)].real
        theta = ((1 + rho**2) * l1 - 2 * rho * l2 - rho**2 * l3) / units
        if max(np.abs(step).max(), abs(theta - before[0]), abs(rho - before[1])) < tolerance:
            se = np.sqrt(inverse.diagonal()[: a + b])
            return SimpleNamespace(estimate=state[: a + b], se=se, theta=theta, rho=rho, frailties=u)
    raise AssertionError("the dense EM did not converge")
