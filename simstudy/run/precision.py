"""Running until a measure's Monte Carlo error is small enough."""

import math
from dataclasses import dataclass, replace

import numpy as np

from simstudy.store.contents import Contents
from simstudy.store.plan import Plan
from simstudy.summarise.fit_scores import FitScores
from simstudy.summarise.measures import WHOLE_SCORES, Measure, Performance


@dataclass(frozen=True)
class Precision:
    """Decisions rest on the first n replications alone, never on what else happens to be finished."""

    measure: str
    mcse: float
    cap: int

    def reached(self, plan: Plan, contents: Contents) -> dict[str, float]:
        """Each cell's largest error over its methods and terms; infinite if a method has too few fits."""
        worst = {}
        for key, count in plan.replications.items():
            errors = []
            for name in plan.methods:
                performance = Performance(plan.cells[key].scenario, contents.fits[key][name], count)
                _, mcse, n = performance.measures.get(self.measure) or self._of_fits(
                    performance, contents, key, name
                )
                if self.measure in WHOLE_SCORES:
                    # A rare event not yet seen gives an error of 0; seen once, it would give 1 / n.
                    mcse = np.maximum(mcse, 1.0 / np.maximum(n, 1))
                errors += list(mcse) if performance.n > 1 else [np.inf]
            if np.isnan(errors).all():
                raise ValueError(f"precision.measure={self.measure} is given by none of the methods.")
            worst[key] = float(np.nanmax(errors))
        return worst

    def _of_fits(self, performance: Performance, contents: Contents, key: str, method: str) -> Measure:
        """A measure that returns several numbers stands for them all."""
        found = FitScores(performance, contents.fits[key][method], contents.measures)
        own = [place for place, name in enumerate(found.names) if f"{name}.".startswith(f"{self.measure}.")]
        value, mcse, n = found.measure.value[own], found.measure.mcse[own], found.measure.n[own]
        is_whole = [
            np.isin(found.scores[:, place], (0, 1)).sum() == count
            for place, count in zip(own, n, strict=True)
        ]
        return Measure(value, np.maximum(mcse, np.divide(is_whole, np.maximum(n, 1))), n)

    def extend(self, plan: Plan, contents: Contents) -> Plan:
        counts = dict(plan.replications)
        for key, error in self.reached(plan, contents).items():
            if error > self.mcse:
                # The error falls as 1 / sqrt(n), but is itself an estimate: hence at most doubling.
                growth = min(max(min(error / self.mcse, 2.0) ** 2, 1.1), 2.0)
                counts[key] = min(10 * math.ceil(counts[key] * growth / 10), self.cap)
        return replace(plan, replications=counts)
