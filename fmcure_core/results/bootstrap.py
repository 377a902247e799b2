"""Refitting on subjects drawn with replacement."""

import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from fmcure_core.checks import require_number
from fmcure_core.data.sample import Sample, Scaling
from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.numerics.risk_sets import bin_starts
from fmcure_core.results.curves import baseline_curves
from fmcure_core.results.draws import Draws
from fmcure_core.results.predictor import Predictor
from fmcure_core.results.uncertainty import design_effect

MOST_RESAMPLES = 100_000
MOST_ESTIMATES = 200_000_000
_BINS, _LAST_APART = 32, 8

#: The whole of an analysis, selection included. The solution's coefficients are its estimates.
Procedure = Callable[[Sample, Model], tuple[Problem, Scaling, Solution]]


@dataclass(frozen=True, eq=False)
class Resamples:
    seed: int
    #: One row per resample that converged, on the user's scale.
    estimates: Floats
    failures: dict[str, int]
    #: Fits pickled by the first release have none.
    uncertainty: Draws | None = None

    def describe(self) -> str:
        failed = sum(self.failures.values())
        text = f"{len(self.estimates) + failed} bootstrap resamples of subjects (seed {self.seed})"
        return text + (
            f", of which {failed} failed and are left out ({_list(self.failures)})" if failed else ""
        )


def resample(
    sample: Sample,
    problem: Problem,
    model: Model,
    procedure: Procedure,
    fitted: Predictor,
    count: int,
    seed: int,
    n_jobs: int,
    progress: bool | None,
) -> Resamples:
    from joblib import Parallel, delayed
    from tqdm import tqdm

    require_number(
        "The number of resamples",
        count,
        2,
        min(MOST_RESAMPLES, MOST_ESTIMATES // max(len(fitted.coefficients), 1)),
        whole=True,
    )
    require_number("seed", seed, 0, 2**63 - 1, whole=True)
    if n_jobs != -1:
        require_number("n_jobs", n_jobs, 1, 1024, whole=True)
    bins = [_bins(curve.counts, curve.jumps) for curve in fitted.curves]
    ends = [curve.times[np.diff(own, append=-1) != 0] for curve, own in zip(fitted.curves, bins, strict=True)]
    job = _Job(sample, model, procedure, fitted.scaling, ends, seed)
    results = Parallel(n_jobs, return_as="generator")(delayed(job)(number) for number in range(count))
    shown = (
        sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        if progress is None
        else progress
    )
    results = list(tqdm(results, "Bootstrap", count, unit="resample", leave=False, disable=not shown))

    failures = Counter(each for each in results if isinstance(each, str))
    if failures.total() > count - max(2, count / 2):
        raise ValueError(
            f"Only {count - failures.total()} of {count} bootstrap resamples could be fitted "
            f"({_list(failures)}). Use {'prior_sd=2.5 or ' * problem.has_cure}fewer terms."
        )
    estimates, variances, hazards = map(
        np.array, zip(*(r for r in results if not isinstance(r, str)), strict=True)
    )
    return Resamples(
        seed, estimates, dict(failures), _draws(problem, fitted, bins, estimates, variances, hazards)
    )


def _bins(counts: Floats, jumps: Floats) -> Ints:
    """A resample's own last event, after which its tail begins, is nearly always among those set apart."""
    starts = bin_starts(counts, np.minimum(jumps, jumps[np.isfinite(jumps)].max(initial=1.0)), _BINS)
    starts[-_LAST_APART:] = True
    return starts.cumsum() - 1


@dataclass(frozen=True, eq=False)
class _Job:
    sample: Sample
    model: Model
    procedure: Procedure
    scaling: Scaling
    #: For each stratum, the times at which its baseline is recorded.
    ends: list[Floats]
    seed: int

    def __call__(self, number: int) -> tuple[Floats, float, Floats] | str:
        """The estimates, the frailty's variance and the baseline; or why there are none."""
        sample, strata = self._draw(number).in_strata_with_events()
        if not len(strata):
            return "not estimable"
        # Threads would let the last bits depend on the number of workers.
        with _threads().limit(limits=1):
            try:
                problem, scaling, solution = self.procedure(sample, self.model)
            except (ValueError, FloatingPointError):
                return "not estimable"
        if solution.status not in ("converged", "boundary"):
            return solution.status
        estimate, own = scaling.to_user(solution.coefficients), slice(scaling.n_incidence, None)
        shift = np.exp((self.scaling.centre - scaling.centre)[own] @ estimate[own])
        curves = baseline_curves(problem, solution.hazard_jumps)
        hazards = [np.zeros(len(ends)) for ends in self.ends]
        for stratum, curve in zip(strata, curves, strict=True):
            levels = np.r_[0.0, curve.hazard(self.ends[stratum])]
            hazards[stratum] = levels[1:] - np.where(np.isinf(levels), 0.0, levels)[:-1]
        return (
            estimate,
            float(solution.variances.sum()),
            shift * np.concatenate(hazards),
        )

    def _draw(self, number: int) -> Sample:
        sample, rng = self.sample, np.random.default_rng([self.seed, number])
        subjects = len(first := sample.first_gaps)
        if sample.record.weight is None or not sample.record.counts_copies:
            drawn = sample.of_subjects(origin := rng.integers(subjects, size=subjects))
            return replace(drawn, record=replace(drawn.record, origin=origin[drawn.subject]))
        copies = sample.record.weight[first]
        copies = rng.multinomial(int(copies.sum()), copies / copies.sum()).astype(float)
        drawn = sample.of_subjects(np.flatnonzero(copies))
        weight = copies[copies > 0][drawn.subject]
        return replace(drawn, record=replace(drawn.record, weight=weight, first_count=drawn.record.weight))


@cache
def _threads() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _draws(
    problem: Problem,
    fitted: Predictor,
    bins: list[Ints],
    estimates: Floats,
    variances: Floats,
    hazards: Floats,
) -> Draws:
    firsts = np.cumsum([0, *(own[-1] + 1 for own in bins)])
    bin_of_jump = np.concatenate([own + first for own, first in zip(bins, firsts, strict=False)])
    variance = design_effect(problem, bin_of_jump) / np.concatenate([each.counts for each in fitted.curves])
    varying = np.flatnonzero(estimates.any(axis=0))
    scaled = fitted.scaling.from_user(estimates)[:, varying]
    return Draws(variances, varying, scaled, hazards, bin_of_jump, variance)


def _list(failures: dict[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in sorted(failures.items()))
