"""A scenario under one seed and one set of fit settings: the unit that is never pooled with another."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from fmcure_core.shared import Controls, Model
from simstudy.generate.scenario import SUBMODELS, Scenario
from simstudy.identity import changed_fields, digest

#: The settings that mean something for data like a pilot's.
_OF_A_PILOT = ("m", "theta", "frailty", "rho", "generator", "parameters", "estimands")


@dataclass(frozen=True)
class FitSettings:
    """Arguments of `fmcure_core.fit`. The defaults are part of the store's format."""

    frailty: str = "constant"
    tail: str = "exponential"
    prior_sd: float | None = None
    bins: int = 32
    tolerance: float = 1e-8
    max_iterations: int = 1000
    ties: str = "auto"

    def model(self, estimator: str) -> Model:
        try:
            controls = Controls(self.bins, self.tolerance, self.max_iterations)
            return Model(self.frailty, estimator, self.tail, self.prior_sd, controls, self.ties)
        except ValueError as error:
            raise ValueError(f"fit.{error}") from None


@dataclass(frozen=True, eq=False)
class Cell:
    scenario: Scenario
    seed: int
    fit: FitSettings

    @cached_property
    def key(self) -> str:
        # The letter keeps spreadsheets and CSV readers from taking the key for a number.
        return "s" + digest([self.scenario.key, self.seed, changed_fields(self.fit)])[:12]

    @cached_property
    def settings(self) -> dict[str, Any]:
        """All that tells cells apart, under the names that tables use."""
        scenario = asdict(self.scenario)
        del scenario["target"]
        if scenario.pop("pilot") is not None:
            scenario = {name: scenario[name] for name in _OF_A_PILOT}
            scenario |= {
                f"{each.submodel}.{each.term}": each.truth
                for each in self.scenario.truths
                if each.submodel in SUBMODELS
            }
        for group in ("parameters", "estimands"):
            scenario |= {f"{group}.{name}": value for name, value in sorted(scenario.pop(group).items())}
        fit = {f"fit.{name}": value for name, value in asdict(self.fit).items()}
        return {"censoring": self.scenario.censoring} | scenario | fit | {"seed": self.seed}

    def matches(self, wanted: dict[str, Any], method: str) -> bool:
        """Each wanted value is the setting itself, or a list that holds it."""
        own = self.settings | {"scenario": self.key, "method": method}
        return all(
            digest(own.get(name)) in map(digest, [value, *value] if isinstance(value, list) else [value])
            for name, value in wanted.items()
        )
