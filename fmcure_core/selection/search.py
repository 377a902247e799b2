"""The paper's selection (its sections 3.3 and 3.4): a search over each submodel's kappa, and its sandwich."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.selection.grouping import Grouping, Whitening
from fmcure_core.selection.path import solve_grouped_path, solve_path
from fmcure_core.selection.penalties import Penalty

GRID_SIZE = 60
CRITERIA = ("bic", "aic")
# Below this share of the largest kappa, only effects far inside their noise are still being removed.
_DEPTH = 1e-5
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Path:
    kappas: Floats
    #: One row per kappa, with the intercept if the submodel has one.
    coefficients: Floats


@dataclass(frozen=True, eq=False)
class Choice:
    #: For each block of coefficients.
    paths: tuple[Path, ...]
    #: The criterion, with an axis for each block's kappas.
    bic: Floats
    chosen: tuple[int, ...]
    coefficients: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Rules:
    """The defaults are the paper's."""

    grouping: Grouping | None = None
    criterion: str = "bic"
    #: For each block, in place of the criterion's choice.
    kappa: tuple[float, ...] | None = None


def search(penalty: Penalty, problem: Problem, solution: Solution, rules: Rules) -> Choice:
    grouping, blocks = rules.grouping or Grouping.plain(problem.blocks), list(problem.blocks.values())
    whitening, n_gaps = Whitening(problem, grouping), float(problem.copies.sum())
    estimate = whitening.apply(solution.coefficients)
    covariance = whitening.apply(whitening.apply(solution.covariance).T).T
    paths = [
        _path(penalty, estimate[block], covariance[block, block], grouping.of(block), n_gaps, kappa)
        for block, kappa in zip(blocks, rules.kappa or [None] * len(blocks), strict=True)
    ]
    information, cost = np.linalg.inv(covariance), np.log(n_gaps) if rules.criterion == "bic" else 2.0
    moves = [path.coefficients - estimate[block] for path, block in zip(paths, blocks, strict=True)]
    rows = np.ix_(*(np.arange(len(path.kappas)) for path in paths))
    bic = np.zeros([len(path.kappas) for path in paths])  # equation 13
    for row, move, block, path in zip(rows, moves, blocks, paths, strict=True):
        bic += (((move @ information[block, block]) * move).sum(1) + cost * (path.coefficients != 0).sum(1))[
            row
        ]
    for one, other in combinations(range(len(blocks)), 2):
        bic += (2.0 * moves[one] @ information[blocks[one], blocks[other]] @ moves[other].T)[
            rows[one], rows[other]
        ]
    # SCAD gives one answer over a range of kappas; rounding must not pick among them.
    chosen = tuple(np.argwhere(bic <= bic.min() + 1e-7)[0].tolist())
    if rules.kappa is not None:
        chosen = tuple(
            int(np.abs(path.kappas - k).argmin()) for path, k in zip(paths, rules.kappa, strict=True)
        )
    sandwich, whole = np.zeros_like(covariance), np.zeros((GRID_SIZE + 1, len(estimate)))
    for place, (block, path, at) in enumerate(zip(blocks, paths, chosen, strict=True)):
        part = grouping.of(block)
        sizes, full = part.sizes(path.coefficients[at]), part.sizes(estimate[block])
        slope, nudged = (
            n_gaps * penalty.slope(sizes, path.kappas[at], full * k) for k in (1.0, 1.0 + _NUDGE)
        )
        is_papers = rules.kappa is None and rules.criterion == "bic"
        slope_change = None if is_papers else (slope - nudged) / np.maximum(_NUDGE * full, 1e-100)
        sandwich[block, block] = _sandwich(sizes, slope, slope_change, covariance[block, block], part)
        whole[: len(path.kappas), block] = path.coefficients
        paths[place] = replace(path, coefficients=whitening.undo(whole)[: len(path.kappas), block])
    coefficients = np.concatenate([path.coefficients[at] for path, at in zip(paths, chosen, strict=True)])
    return Choice(tuple(paths), bic, chosen, coefficients, whitening.undo(whitening.undo(sandwich).T).T)


def _path(
    penalty: Penalty,
    estimate: Floats,
    covariance: Floats,
    grouping: Grouping,
    n_gaps: float,
    fixed: float | None,
) -> Path:
    free, kept = np.flatnonzero(~grouping.kept), np.flatnonzero(grouping.kept)
    if not len(free):
        return Path(np.zeros(1), estimate[None])
    # What is not penalized can be minimised out and recovered afterwards.
    slopes = estimate[free]
    grouping = grouping.of(free)
    information = np.linalg.inv(covariance[np.ix_(free, free)])
    curvature = information / n_gaps
    if grouping.is_plain:
        every, none = penalty.kappa_range(curvature, slopes)
    else:
        every = penalty.removing_all(grouping.sizes(curvature @ slopes), grouping.sizes(slopes))
        # From the least curvature, which is the same whichever level is the reference.
        none = penalty.kappa_range(
            np.linalg.eigvalsh(curvature)[0] * np.eye(len(slopes)), grouping.sizes(slopes)
        )[1]
    kappas = np.geomspace(every, max(none, every * _DEPTH), GRID_SIZE)
    kappas[-1] = none
    if fixed is not None:
        kappas = np.union1d(kappas, fixed)[::-1]
    path = np.empty((len(kappas), len(estimate)))
    if grouping.is_plain:
        path[:, free] = solve_path(penalty, curvature, slopes, kappas)
    else:
        path[:, free] = solve_grouped_path(penalty, curvature, slopes, kappas, grouping)
    path[:, kept] = estimate[kept] + (path[:, free] - slopes) @ information @ covariance[np.ix_(free, kept)]
    return Path(kappas, path)


def _sandwich(
    sizes: Floats, penalty_slope: Floats, slope_change: Floats | None, covariance: Floats, grouping: Grouping
) -> Floats:
    """Appendix C on the nonzero terms. `give` is how fast the slope falls as the unpenalized estimate grows.

    The paper takes that as 1 / b^2 at any penalty. It does little harm at BIC's, and much at a lighter one.
    """
    kept = np.flatnonzero((sizes != 0) | grouping.kept)
    inverse_size = np.divide(1.0, sizes, out=np.zeros(len(sizes)), where=~grouping.kept & (sizes != 0))
    block = np.ix_(kept, kept)
    information = np.linalg.inv(covariance)[block]
    bread = information + np.diag((penalty_slope * inverse_size)[kept])
    slope_change = inverse_size**2 if slope_change is None else np.where(inverse_size > 0, slope_change, 0.0)
    half = np.linalg.solve(bread, information + np.diag(slope_change[kept]))
    sandwich = np.zeros_like(covariance)
    sandwich[block] = half @ np.linalg.solve(information, half.T)
    return sandwich
