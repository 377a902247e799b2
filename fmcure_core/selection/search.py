"""The two-dimensional BIC search, and the sandwich covariance of its choice."""

from dataclasses import dataclass

import numpy as np

from fmcure_core.numerics.arrays import Floats
from fmcure_core.selection.path import solve_path
from fmcure_core.selection.penalties import Penalty

GRID_SIZE = 60
# Below this share of the largest kappa, only effects far inside their noise are still being removed.
_DEPTH = 1e-5


@dataclass(frozen=True, eq=False)
class Path:
    kappas: Floats
    #: One row per kappa, with the intercept if the submodel has one.
    coefficients: Floats


@dataclass(frozen=True, eq=False)
class Choice:
    paths: tuple[Path, Path]
    #: Incidence kappas by latency kappas.
    bic: Floats
    chosen: tuple[int, int]
    coefficients: Floats
    covariance: Floats


def search(penalty: Penalty, estimate: Floats, covariance: Floats, n_incidence: int, n_gaps: int) -> Choice:
    blocks = slice(0, n_incidence), slice(n_incidence, len(estimate))
    intercepts = min(n_incidence, 1), 0
    incidence, latency = (
        _path(penalty, estimate[block], covariance[block, block], intercept, n_gaps)
        for block, intercept in zip(blocks, intercepts, strict=True)
    )

    information = np.linalg.inv(covariance)
    moves = incidence.coefficients - estimate[blocks[0]], latency.coefficients - estimate[blocks[1]]
    own = [
        ((move @ information[block, block]) * move).sum(1) + np.log(n_gaps) * (path.coefficients != 0).sum(1)
        for move, block, path in zip(moves, blocks, (incidence, latency), strict=True)
    ]
    bic = own[0][:, None] + own[1] + 2.0 * moves[0] @ information[blocks] @ moves[1].T  # equation 13
    # SCAD gives one answer over a range of kappas; rounding must not pick among them.
    first, second = (int(index) for index in np.argwhere(bic <= bic.min() + 1e-7)[0])

    sandwich = np.zeros_like(covariance)
    for block, intercept, path, row in zip(
        blocks, intercepts, (incidence, latency), (first, second), strict=True
    ):
        chosen = path.coefficients[row]
        slope = n_gaps * penalty.slope(np.abs(chosen), path.kappas[row], estimate[block])
        sandwich[block, block] = _sandwich(chosen, slope, covariance[block, block], intercept)
    coefficients = np.r_[incidence.coefficients[first], latency.coefficients[second]]
    return Choice((incidence, latency), bic, (first, second), coefficients, sandwich)


def _path(penalty: Penalty, estimate: Floats, covariance: Floats, intercept: int, n_gaps: int) -> Path:
    slopes = estimate[intercept:]
    if not len(slopes):
        return Path(np.zeros(1), estimate[None])
    # The intercept is not penalized, so it can be minimised out and recovered afterwards.
    information = np.linalg.inv(covariance[intercept:, intercept:])
    every, none = penalty.kappa_range(information / n_gaps, slopes)
    kappas = np.geomspace(every, max(none, every * _DEPTH), GRID_SIZE)
    kappas[-1] = none
    path = solve_path(penalty, information / n_gaps, slopes, kappas)
    intercepts = estimate[:intercept] + (path - slopes) @ information @ covariance[intercept:, :intercept]
    return Path(kappas, np.hstack([intercepts, path]))


def _sandwich(chosen: Floats, penalty_slope: Floats, covariance: Floats, intercept: int) -> Floats:
    """Appendix C on the nonzero terms."""
    penalized = np.arange(len(chosen)) >= intercept
    kept = np.flatnonzero((chosen != 0) | ~penalized)
    inverse_size = np.divide(1.0, np.abs(chosen), out=np.zeros(len(chosen)), where=penalized & (chosen != 0))
    block = np.ix_(kept, kept)
    information = np.linalg.inv(covariance)[block]
    bread = information + np.diag((penalty_slope * inverse_size)[kept])
    half = np.linalg.solve(bread, information + np.diag(inverse_size[kept] ** 2))
    sandwich = np.zeros_like(covariance)
    sandwich[block] = half @ np.linalg.solve(information, half.T)
    return sandwich
