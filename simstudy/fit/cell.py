"""A scenario under one seed and one set of fit settings: the unit that is never pooled with another."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import fmcure_core as fm
from fmcure_core.shared import read_model, require_choice
from simstudy.generate.base import Structure
from simstudy.generate.generators import generator_of
from simstudy.generate.scenario import Scenario
from simstudy.identity import changed_fields, digest


@dataclass(frozen=True)
class FitSettings:
    """Arguments of `fmcure_core.fit`. The defaults are part of the store's format.

    Under "auto" the marginal estimator takes the scenario's own structure, and REML and ML the paper's.
    """

    frailty: str = "constant"
    tail: str = "exponential"
    prior_sd: float | None = None
    bins: int = 32
    tolerance: float = 1e-8
    max_iterations: int = 1000
    ties: str = "auto"
    baseline: str = "jumps"
    knots: int = 2
    cure: str = "auto"
    clock: str = "auto"
    distribution: str = "auto"
    incidence_loading: float | str = "auto"
    #: Whether to model death, and to allow for centres, where the data has those columns.
    death: bool | str | None = "auto"
    death_loading: float | str = "free"
    cluster: bool | str | None = "auto"

    def structure(self, estimator: str, scenario: Scenario) -> Structure:
        try:
            return self._structure(estimator, scenario)
        except ValueError as error:
            raise ValueError(f"fit.{error}" if str(error)[0].islower() else f"fit: {error}") from None

    def _structure(self, estimator: str, scenario: Scenario) -> Structure:
        is_marginal, has_frailty = estimator == "marginal", self.frailty != "none"
        require_choice("cure", self.cure, ("auto", "each", "once", "none"))
        require_choice("clock", self.clock, ("auto", "gap", "calendar"))
        if self.knots != FitSettings.knots and self.baseline != "spline":
            raise ValueError("knots needs fit.baseline=spline.")

        def chosen(name: str, own: Any, plain: Any) -> Any:
            return value if (value := getattr(self, name)) != "auto" else own if is_marginal else plain

        cure = chosen("cure", *((scenario.cure, "each") if scenario.has_cure else ("none", "none")))
        is_gamma = scenario.frailty_distribution == "gamma" and self.frailty == "constant"
        loading: float | str = scenario.incidence_loading if has_frailty and cure != "none" else 1.0
        # Where cure is drawn once, the data can hardly tell that loading.
        loading = chosen("incidence_loading", "free" if loading != 1 and cure == "each" else loading, 1.0)
        frailty = fm.Frailty(
            self.frailty, chosen("distribution", "gamma" if is_gamma else "normal", "normal"), loading
        )
        uses = {
            "death": chosen("death", self.frailty != "ar1", False),
            "cluster": chosen("cluster", True, False),
        }
        for name, value in uses.items():
            if value not in (True, False, None, "none"):
                raise ValueError(f"{name} must be true, false or auto, not {value!r}.")
        death = fm.Death(loading=self.death_loading) if uses["death"] is True else None
        baseline = fm.Spline(self.knots) if self.baseline == "spline" else self.baseline
        given = asdict(self) | {"estimator": estimator, "frailty": frailty, "baseline": baseline}
        clock = chosen("clock", scenario.clock, "gap")
        structure = Structure(
            read_model(given, death, cure != "none"), cure, clock, death is not None, uses["cluster"] is True
        )
        if structure.death or structure.cluster or cure == "once" or clock == "calendar":
            structure.model.require_marginal("Each of death, cluster, cure=once and clock=calendar")
        return structure


@dataclass(frozen=True, eq=False)
class Cell:
    scenario: Scenario
    seed: int
    fit: FitSettings
    #: The user's name for it, which is no part of its key.
    name: str | None = None

    @cached_property
    def key(self) -> str:
        # The letter keeps spreadsheets and CSV readers from taking the key for a number.
        return "s" + digest([self.scenario.key, self.seed, changed_fields(self.fit)])[:12]

    @cached_property
    def settings(self) -> dict[str, Any]:
        """All that tells cells apart, under the names that tables use."""
        values = {
            name: value for name, value in asdict(self.scenario).items() if name not in ("target", "pilot")
        }
        scenario = generator_of(self.scenario).settings(values)
        for group in ("parameters", "estimands"):
            scenario |= {f"{group}.{name}": value for name, value in sorted(scenario.pop(group).items())}
        fit = {f"fit.{name}": value for name, value in asdict(self.fit).items()}
        named = {} if self.name is None else {"name": self.name}
        return named | {"censoring": self.scenario.censoring} | scenario | fit | {"seed": self.seed}

    def matches(self, wanted: dict[str, Any], method: str) -> bool:
        """Each wanted value is the setting itself, or a list that holds it."""
        own = self.settings | {"scenario": self.key, "method": method}
        return all(
            digest(own.get(name)) in map(digest, [value, *value] if isinstance(value, list) else [value])
            for name, value in wanted.items()
        )
