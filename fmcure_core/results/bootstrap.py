"""Refitting on subjects drawn with replacement."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from fmcure_core.checks import require_number
from fmcure_core.data.sample import Sample, prepare
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.model import Model
from fmcure_core.selection.penalties import Penalty
from fmcure_core.selection.search import search

MOST_RESAMPLES = 100_000


@dataclass(frozen=True, eq=False)
class Resamples:
    seed: int
    #: One row per resample that converged, on the user's scale.
    estimates: Floats
    failures: dict[str, int]

    def describe(self) -> str:
        failed = sum(self.failures.values())
        text = f"{len(self.estimates) + failed} bootstrap resamples of subjects (seed {self.seed})"
        return text + (
            f", of which {failed} failed and are left out ({_list(self.failures)})" if failed else ""
        )


def resample(sample: Sample, model: Model, penalty: Penalty | None, count: int, seed: int) -> Resamples:
    require_number("The number of resamples", count, 2, MOST_RESAMPLES, whole=True)
    require_number("seed", seed, 0, 2**63 - 1, whole=True)
    first = sample.first_gaps
    sizes = np.diff(first, append=len(sample.time))
    estimates, failures = [], Counter[str]()
    for number in range(count):
        drawn = np.random.default_rng([seed, number]).integers(len(first), size=len(first))
        # A subject drawn twice is two subjects, each with a frailty of its own.
        subject = np.repeat(np.arange(len(first)), sizes[drawn])
        rows = np.arange(len(subject)) + (first[drawn] - np.cumsum(sizes[drawn]) + sizes[drawn])[subject]
        try:
            problem, scaling = prepare(sample.take(rows, subject), model)
            solution = model.solve(problem)
        except (ValueError, FloatingPointError):
            failures["not estimable"] += 1
            continue
        if solution.status not in ("converged", "boundary"):
            failures[solution.status] += 1
            continue
        estimate = solution.coefficients
        if penalty is not None:
            estimate = search(
                penalty, estimate, solution.covariance, problem.n_incidence, len(rows)
            ).coefficients
        estimates.append(scaling.to_user(estimate))
    if len(estimates) < max(2, count / 2):
        raise ValueError(
            f"Only {len(estimates)} of {count} bootstrap resamples could be fitted ({_list(failures)}). "
            "Use prior_sd=2.5 or fewer terms."
        )
    return Resamples(seed, np.array(estimates), dict(failures))


def _list(failures: dict[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in sorted(failures.items()))
