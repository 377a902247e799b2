"""Choosing among the supports on a path, and their prunings, by an information criterion."""

from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.selection.direct.space import ColumnSpace, Subfit

# Pruning a support ends once it has done this much worse than at its best.
_HOPELESS = 12.0


class Scored(NamedTuple):
    value: float
    fit: Subfit


class Pruner:
    """`ebic` is -2 loglik + k log(subjects) + 2 sum over submodels of log C(terms, terms in).

    Sampling weights inflate a term's chance gain in likelihood by its design effect, and so its cost too.
    Resampling doubles that gain, so in a bootstrap the terms beyond the `usual` number cost double.
    """

    def __init__(self, space: ColumnSpace, criterion: str, design_effect: Floats, usual: int) -> None:
        self._space, self._extended, self._usual = space, criterion == "ebic", usual
        problem, grouping = space.problem, space.grouping
        self._open = np.zeros(problem.n_coefficients, dtype=bool)
        self._open[grouping.firsts] = ~grouping.kept[grouping.firsts]
        self._submodel = problem.blocks.number
        self._terms = np.bincount(self._submodel[self._open], minlength=len(problem.blocks))
        weight = problem.subject_weights
        subjects = weight.sum() if problem.record.counts_copies else weight.sum() ** 2 / (weight @ weight)
        self._per_column = 2.0 if criterion == "aic" else np.log(subjects)
        # The criterion is in units of the largest design effect.
        self._deflation = 1.0 / design_effect[self._open].max() if self._open.any() else 1.0
        self._price = design_effect * self._deflation
        self._best: dict[bytes, Scored] = {}
        #: Refits that did not converge, and so could not be chosen.
        self.failures = 0

    def _cost(self, columns: Ints) -> float:
        """log C grows by ever smaller steps. The dearest terms take the first, lest they cheapen others."""
        cost, terms = self._per_column * self._price[columns].sum(), columns[self._open[columns]]
        for submodel, count in enumerate(self._terms) if self._extended else ():
            prices = np.sort(self._price[terms[self._submodel[terms] == submodel]])[::-1]
            before = np.arange(len(prices))
            cost += 2.0 * prices @ np.log((count - before) / (before + 1))
        if len(terms) > self._usual:
            fixed = self._per_column * self._price[columns[self._space.grouping.kept[columns]]].sum()
            cost += (cost - fixed) * (1.0 - self._usual / len(terms))
        return float(cost)

    def best_within(self, fit: Subfit) -> Scored:
        """Refits the support, drops its weakest term and refits, and so on."""
        chain: list[tuple[bytes, Scored]] = []
        best = Scored(np.inf, fit)
        while (key := fit.columns.tobytes()) not in self._best:
            fit, optimum = self._space.maximise(fit)
            self.failures += not fit.converged
            value = (
                self._cost(fit.columns) - 2.0 * self._deflation * fit.log_likelihood
                if fit.converged
                else np.inf
            )
            chain.append((key, Scored(value, fit)))
            if not self._open[fit.columns].any() or value > min(each.value for _, each in chain) + _HOPELESS:
                break
            own = slice(self._space.n_frailty, self._space.n_frailty + len(fit.columns))
            fit = self._without_weakest(fit, optimum.newton.covariance[own, own] / self._deflation)
        else:
            best = self._best[key]
        for key, scored in reversed(chain):
            best = self._best[key] = min(best, scored, key=lambda each: each.value)
        return best

    def _without_weakest(self, fit: Subfit, covariance: Floats) -> Subfit:
        """More terms go with it, with no refit, while each is worth under half of what it costs."""
        space, columns, values = self._space, fit.columns, self._space.values(fit)
        while (candidates := np.flatnonzero(self._open[columns])).size:
            grouping = space.grouping.of(columns)
            worth = values[candidates] ** 2 / covariance.diagonal()[candidates]
            widths = grouping.widths[grouping.group[candidates]]
            for place in np.flatnonzero(widths > 1):
                own = grouping.columns(grouping.group[candidates[place]])
                worth[place] = values[own] @ np.linalg.solve(covariance[own, own], values[own])
            weakest = int((worth / self._price[columns[candidates]] - self._per_column * widths).argmin())
            going = grouping.group == grouping.group[candidates[weakest]]
            saving = self._cost(columns) - self._cost(columns[~going])
            if len(columns) < len(fit.columns) and worth[weakest] > 0.5 * saving:
                break
            gain = np.linalg.solve(covariance[np.ix_(going, going)], covariance[going]).T
            values = (values - gain @ values[going])[~going]
            covariance = covariance - gain @ covariance[going]
            columns, covariance = columns[~going], covariance[np.ix_(~going, ~going)]
        every = np.zeros(space.problem.n_coefficients)
        every[columns] = values
        return space.on(fit, columns, every)
