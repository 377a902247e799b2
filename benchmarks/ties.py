"""Prints how far rounding moves Breslow's estimates, against the share of ties by which the warning goes.

Each data set is fitted as drawn and as rounded, so that REML's own shrinkage and the sampling error cancel.
"""

import warnings
from dataclasses import replace

import numpy as np

import fmcure_core as fm
from fmcure_core.inference.status import tie_share
from fmcure_core.results.estimate import inner
from simstudy import Scenario, simulate

DATA_SETS = 20
_LARGE = Scenario(m=600, theta=1.0, alpha=(1.2, -0.8, 0.6), beta=(-1.5, 1.5), mu=0.02, tau=0.8)
DESIGNS = {
    "Large effects": (_LARGE, (0.03, 0.1, 0.3, 1, 7)),
    "Modest effects": (
        replace(_LARGE, theta=0.5, alpha=(1, 0.4, -0.3), beta=(0.5, -0.3), mu=0.003, tau=1),
        (1, 7, 14, 30, 90),
    ),
}


def fitted(scenario: Scenario, seed: int) -> np.ndarray:
    terms = {"incidence": scenario.columns, "latency": scenario.columns}
    with warnings.catch_warnings(action="ignore"):
        fit = fm.fit(simulate(scenario, seed), time="gap", event="event", subject="id", **terms)
    effect = np.abs(fit.coefficients["estimate"][-2:]).mean()
    return np.array([tie_share(inner(fit).analysis.problem), effect, fit.theta, fit.cure_fraction])


if __name__ == "__main__":
    print(
        "| Design | Unit | Share of ties | Latency effects | theta | Cure fraction "
        "|\n|---|--:|--:|--:|--:|--:|"
    )
    for name, (scenario, units) in DESIGNS.items():
        drawn = np.mean([fitted(scenario, seed) for seed in range(DATA_SETS)], axis=0)
        for unit in units:
            rounded = np.mean(
                [fitted(replace(scenario, time_unit=unit), seed) for seed in range(DATA_SETS)], axis=0
            )
            changes = " | ".join(f"{change:+.1%}" for change in rounded[1:] / drawn[1:] - 1)
            print(f"| {name} | {unit} | {rounded[0]:.1%} | {changes} |", flush=True)
