"""A user's options for choosing terms, checked; and each way of choosing as a procedure to bootstrap."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fmcure_core.checks import require_number
from fmcure_core.data.gaps import Gaps
from fmcure_core.data.sample import Sample, Scaling, prepare
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.results.analysis import unpenalized
from fmcure_core.selection.averaging import Average, average
from fmcure_core.selection.direct.choose import DirectChoice, choose
from fmcure_core.selection.grouping import Grouping
from fmcure_core.selection.penalties import PENALTIES
from fmcure_core.selection.search import Rules, search

Keep = str | Iterable[str] | Mapping[str, str | Iterable[str]] | None
SUBMODELS = ("incidence", "latency")


def read_grouping(gaps: Gaps, keep: Keep, whole_terms: bool) -> Grouping:
    if not isinstance(whole_terms, bool | np.bool_):
        raise ValueError(f"whole_terms must be true or false, not {whole_terms!r}.")
    sample, encoding = gaps.sample, gaps.encoding
    has_cure = sample.incidence is not None
    firsts = {"incidence": 1, "latency": has_cure + len(sample.incidence_names)}
    count = firsts["latency"] + len(sample.latency_names)
    starts, kept = np.ones(count, dtype=bool), np.arange(count) < has_cure
    for submodel in SUBMODELS if whole_terms else ():
        for own in encoding.groups(submodel).values():
            starts[[firsts[submodel] + place for place in own[1:]]] = False

    if isinstance(keep, Mapping) and (odd := set(keep) - set(SUBMODELS)):
        raise ValueError(f"keep can have the keys 'incidence' and 'latency', not {odd.pop()!r}.")
    wanted = (
        [((key,), names) for key, names in keep.items()] if isinstance(keep, Mapping) else [(SUBMODELS, keep)]
    )
    for submodels, names in wanted:
        for name in (
            []
            if names is None
            else names
            if isinstance(names, Iterable) and not isinstance(names, str)
            else [names]
        ):
            places = [firsts[each] + place for each in submodels for place in encoding.find(each, name)]
            if not places:
                raise ValueError(
                    f"keep names {name!r}, which is no term of {' or '.join(submodels)}. "
                    f"{encoding.list_terms()}"
                )
            kept[places] = True
    group = starts.cumsum() - 1
    return Grouping(group, np.isin(group, group[kept]))


def read_kappa(kappa: object) -> tuple[float, float] | None:
    if kappa is None:
        return None
    if isinstance(kappa, Mapping) and set(kappa) == set(SUBMODELS):
        kappa = [kappa[name] for name in SUBMODELS]
    pair = list(kappa) if isinstance(kappa, list | tuple | np.ndarray) else [kappa, kappa]
    if len(pair) != 2:
        raise ValueError("kappa must be one number, or one for incidence and one for latency.")
    for each in pair:
        require_number("kappa", each, 0, 1e12)
    return float(pair[0]), float(pair[1])  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class _FromTheFit:
    def coefficients(self, problem: Problem, scaling: Scaling, solution: Solution) -> Floats:
        raise NotImplementedError

    def __call__(self, sample: Sample, model: Model) -> tuple[Problem, Scaling, Solution]:
        problem, scaling, solution = unpenalized(sample, model)
        if solution.status not in ("converged", "boundary"):
            return problem, scaling, solution
        chosen = self.coefficients(problem, scaling, solution)
        refitted = model.refit_baseline(problem, solution, chosen)
        return problem, scaling, replace(solution, coefficients=chosen, hazard_jumps=refitted.hazard_jumps)


@dataclass(frozen=True, eq=False)
class Searching(_FromTheFit):
    penalty: str
    rules: Rules

    def coefficients(self, problem: Problem, scaling: Scaling, solution: Solution) -> Floats:
        return search(PENALTIES[self.penalty], problem, solution, self.rules).coefficients


@dataclass(frozen=True, eq=False)
class Averaging(_FromTheFit):
    grouping: Grouping
    seed: int

    def posterior(self, problem: Problem, scaling: Scaling, solution: Solution) -> Average:
        # Slopes stay per standard deviation, where extreme units cannot overflow.
        reported = scaling.to_user(np.eye(problem.n_coefficients)) * scaling.scale
        return average(problem, solution, self.grouping, reported, self.seed)

    def coefficients(self, problem: Problem, scaling: Scaling, solution: Solution) -> Floats:
        return self.posterior(problem, scaling, solution).mean


@dataclass(frozen=True, eq=False)
class Penalizing:
    penalty: str
    grouping: Grouping
    criterion: str
    seed: int
    #: How many terms come at the criterion's plain price.
    usual: int = sys.maxsize

    def for_resamples(self, estimate: Floats) -> "Penalizing":
        """At the plain price for all, a resample of wide data would keep noise without end."""
        chosen = self.grouping.group[(estimate != 0) & ~self.grouping.kept]
        return replace(self, usual=len(np.unique(chosen)) + 1)

    def run(self, sample: Sample, model: Model) -> tuple[Problem, Scaling, Solution, DirectChoice]:
        problem, scaling = prepare(sample, model, self.grouping.kept)
        try:
            with np.errstate(all="ignore"):
                found = choose(
                    problem,
                    model,
                    PENALTIES[self.penalty],
                    self.grouping,
                    self.criterion,
                    self.seed,
                    self.usual,
                )
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            raise ValueError(
                f"The selection broke down ({error}). Look for extreme values among the covariates."
            ) from error
        return problem, scaling, *found

    def __call__(self, sample: Sample, model: Model) -> tuple[Problem, Scaling, Solution]:
        return self.run(sample, model)[:3]
