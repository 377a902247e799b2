"""The joint uncertainty of sigma, the coefficients and the baseline, with no patient's row."""

from dataclasses import dataclass

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints, totals
from fmcure_core.numerics.marginal import solve
from fmcure_core.numerics.marginal.spread import spread_at
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.results.curves import Curve


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Each parameter is its estimate plus its row of loadings times one vector of standard normals."""

    sigma: Floats
    #: The coefficients that vary at all, and their rows.
    varying: Ints
    coefficients: Floats
    #: For each bin of jumps, of a relative change in all of them.
    bins: Floats
    #: For each jump, stratum by stratum: its bin, and its relative variance were all else known.
    bin_of_jump: Ints
    jump_variance: Floats

    def covariance(self, places: Ints) -> Floats:
        loadings = self.coefficients[np.isin(self.varying, places)]
        return loadings @ loadings.T

    def of_predictor(self, design: Floats, first: int) -> Floats:
        """Rows by normals, for a design whose columns go with the coefficients from `first` on."""
        own = (self.varying >= first) & (self.varying < first + design.shape[1])
        return design[:, self.varying[own] - first] @ self.coefficients[own]

    def of_log_hazard(self, curve: Curve, first: int, times: Floats) -> tuple[Floats, Floats]:
        """Times by normals, and the variance that the bins leave out. `first` is the curve's first jump.

        A bin's factor moves its jumps together. The hazard up to a time also feels how they vary about it.
        """
        own = slice(first, first + len(curve.times))
        jumps, which, variance = (
            np.where(np.isinf(curve.jumps), 0, curve.jumps),
            self.bin_of_jump[own],
            self.jump_variance[own],
        )
        last = np.maximum(curve.reached(times) - 1, 0)
        its_bin, opening = which[last], np.searchsorted(which, which[last])

        running = np.r_[0.0, jumps.cumsum()]
        hazard, part = np.maximum(running[last + 1], 1e-300), running[last + 1] - running[opening]
        widths = totals(which, jumps, len(self.bins))
        whole = np.vstack([np.zeros_like(self.bins[:1]), (widths[:, None] * self.bins).cumsum(axis=0)])
        loadings = (whole[its_bin] + part[:, None] * self.bins[its_bin]) / hazard[:, None]
        precision = np.maximum(totals(which, 1.0 / variance, len(self.bins)), 1e-300)
        shared = np.r_[0.0, (widths**2 / precision).cumsum()][its_bin] + part**2 / precision[its_bin]
        return loadings, np.maximum((jumps**2 * variance).cumsum()[last] - shared, 0.0) / hazard / hazard


def from_information(problem: Problem, model: Model, solution: Solution) -> Uncertainty:
    with np.errstate(all="ignore"):
        likelihood, at = solve.resume(model.likelihood(problem), solution)
        covariance, bins, *_ = spread_at(likelihood, at, model.controls.bins)
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    variance = design_effect(problem, bins.of_jump) / np.maximum(at.observed + at.saturation, 1e-12)
    sigma = root[0] if likelihood.own.stop else np.zeros(len(root))
    every = np.arange(problem.n_coefficients)
    return Uncertainty(
        sigma, every, root[likelihood.coefficients], root[likelihood.jumps], bins.of_jump, variance
    )


def design_effect(problem: Problem, bin_of_jump: Ints) -> Floats:
    """For each jump, how much more the total weight of its bin's events varies than a count does."""
    record = problem.record
    if record.weight is None or record.counts_copies:
        return np.ones(len(bin_of_jump))
    squares, total = (
        np.bincount(bin_of_jump, np.concatenate([each.counts for each in strata]))
        for strata in (record.event_times(problem.time, problem.event, record.weight**2), problem.strata)
    )
    return squares[bin_of_jump] / total[bin_of_jump]
