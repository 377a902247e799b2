"""What every generator offers, and the one that draws from a scenario's settings.

A report has only the scenario, so all but `data` and what reads that data work without a source.
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import polygamma

from fmcure_core.shared import (
    MOST_COLUMNS,
    SUBMODELS,
    Encoding,
    Floats,
    Gaps,
    Model,
    Roles,
    checked_gaps,
    events,
    is_missing,
    read_history,
)
from simstudy.generate.built_in import cure_fraction, draw_data
from simstudy.generate.design import PARTS, REPLACES, Design

if TYPE_CHECKING:
    from simstudy.generate.scenario import Estimand, Scenario

#: The paper's two Weibull baselines, as (mu, tau).
PAPER_BASELINES = {"paper25": (0.8, 0.3), "paper40": (0.02, 0.8)}
#: The label of censoring that follows from a design's parts.
BY_DESIGN = "by design"
_LETTERS = {"incidence": "alpha", "latency": "beta"}
_cure_fractions: dict[str, float] = {}


class Structure(NamedTuple):
    """What a built-in method fits."""

    model: Model
    cure: str
    clock: str
    #: Whether it uses the data's columns death and centre, if there are any.
    death: bool
    cluster: bool


class Generator:
    """Draws data from the scenario's settings."""

    #: The pilot's own estimates, if the truth began as those.
    fitted: dict[str, Any] | None = None
    #: The fewest coefficients of incidence, and the largest size of any.
    coefficient_limits = (1, 50.0)

    def __init__(self, scenario: "Scenario", source: Any = None) -> None:
        """`source` is the user's code or the pilot."""
        self.scenario, self.source = scenario, source

    @cached_property
    def design(self) -> Design:
        return Design(self.scenario)

    def check(self) -> None:
        """Raises ValueError if the settings cannot be drawn from."""
        self.design  # noqa: B018

    @property
    def has_numbered_terms(self) -> bool:
        """Whether terms are x1, x2, ..., which a report writes as the paper does."""
        return self.scenario.variables is None

    @property
    def columns(self) -> list[str]:
        return self.design.names

    @property
    def effects(self) -> dict[str, dict[str, float]]:
        """The true coefficients, by submodel and term."""
        design, effects = self.design, {}
        for name, stated in (("incidence", design.incidence), ("latency", design.latency)):
            effects[name] = stated
            if self.scenario.noise and (stated or name == "latency"):
                terms = ["Intercept", *design.names] if name == "incidence" else design.names
                effects[name] = dict.fromkeys(terms, 0.0) | stated
        if "death" in design.exits:
            effects["death"] = design.exits["death"].effects
        return effects

    @property
    def frailty_truths(self) -> dict[str, float]:
        """A fit has one frailty for a subject, so its truth includes the centres' variance."""
        scenario, of_centres = self.scenario, (self.scenario.centres or {}).get("variance", 0.0)
        own = scenario.frailty_variance
        truths = {"theta": own + of_centres}
        if scenario.frailty == "ar1":
            truths = {"theta": scenario.theta, "rho": scenario.rho, "variance": own + of_centres}
        elif scenario.frailty_distribution == "gamma":
            of_log = float(polygamma(1, 1 / own)) if own else 0.0
            truths = {"theta": own + (1 + own) * np.expm1(of_centres), "variance": of_log + of_centres}
        if truths["theta"] and scenario.incidence_loading != 1:
            truths["incidence_loading"] = scenario.incidence_loading
        if truths["theta"] and scenario.death is not None:
            truths["death_loading"] = scenario.death.get("loading") or 0.0
        return truths

    @property
    def cure_fraction(self) -> float:
        if (key := self.scenario.key) not in _cure_fractions:
            _cure_fractions[key] = cure_fraction(self.design)
        return _cure_fractions[key]

    def covariance_of(self, submodel: str) -> Floats:
        places = pd.Index(self.columns).get_indexer(self.scenario.terms(submodel))
        return self.design.covariates.covariance[np.ix_(places, places)]

    def with_truths(self, changes: dict[tuple[str, str], float]) -> dict[str, Any]:
        """Returns the settings that give some coefficients other values."""
        scenario, settings = self.scenario, dict[str, Any]()
        for submodel in dict.fromkeys(name for name, _ in changes):
            own = {term: value for (name, term), value in changes.items() if name == submodel}
            if submodel == "death":
                death = scenario.death or {}
                settings["death"] = death | {"effects": death["effects"] | own}
            elif (stated := getattr(scenario, submodel)) is not None:
                settings[submodel] = stated | own
            else:
                letter = _LETTERS[submodel]
                listed = dict(zip(self.effects[submodel], getattr(scenario, letter), strict=False))
                if noise := own.keys() - listed.keys():
                    raise ValueError(
                        f"{submodel}.{min(noise)} is noise, which has no effect. Lengthen scenario.alpha or "
                        "scenario.beta."
                    )
                settings[letter] = tuple((listed | own).values())
        return settings

    @property
    def censoring(self) -> str:
        scenario = self.scenario
        if scenario.target is None and (scenario.baseline is not None or self.design.has_one_follow_up):
            return BY_DESIGN
        if scenario.target is not None:
            return f"target {100 * scenario.target:.10g}%"
        return next(
            (name for name, pair in PAPER_BASELINES.items() if pair == (scenario.mu, scenario.tau)), "custom"
        )

    @property
    def shared_censoring(self) -> str:
        """The label of the censoring, where all of a study's scenarios have the same."""
        return self.censoring

    def settings(self, values: dict[str, Any]) -> dict[str, Any]:
        """Returns those of the scenario's values that describe it, as tables name them."""
        replaced = {name for part, names in REPLACES.items() if values[part] is not None for name in names}
        if self.scenario.target is not None:
            replaced.discard("mu")
        if self.scenario.cure == "none":
            replaced.add("alpha")
        settings: dict[str, Any] = {}
        for name, value in values.items():
            if name in PARTS:
                settings |= _dotted(name, value or {})
            elif name not in replaced:
                settings[name] = value
        return settings

    @property
    def notes(self) -> list[str]:
        """What a reader must be told of the design."""
        return []

    @property
    def answered_cautions(self) -> set[str]:
        """The codes of the cautions whose doubt the design itself settles."""
        return {"pieces-as-gaps"} if self.scenario.members else set()

    def data(self, seed: int, replication: int) -> pd.DataFrame:
        return draw_data(self.design, self.scenario.stream(seed, replication))

    def roles(self, data: pd.DataFrame) -> Roles:
        """Takes start and stop only where they say more than gap, which keeps the digits of a short one."""
        if {"start", "stop"} <= set(data.columns):
            on_clock = Roles(event="event", start="start", stop="stop", subject="id")
            if "gap" not in data or _later_pieces(data, on_clock):
                return on_clock
        return Roles(event="event", time="gap", subject="id")

    def size(self, data: pd.DataFrame) -> tuple[int, int]:
        """Returns the gaps and the events, as a fit reads them. Both are 0 if it could not."""
        try:
            roles = self.roles(data)
            ended = events(data[roles.event][~is_missing(data[roles.event])], roles.event_value)
            return len(ended) - _later_pieces(data, roles), int(ended.sum())
        except (KeyError, ValueError, TypeError):  # A user's method may still know how to read such data.
            return 0, 0

    @property
    def oracle_drops_terms(self) -> bool:
        """Whether an oracle takes the full model's gaps with terms dropped, and does not read its own."""
        return not self.scenario.noise

    def slopes(self, submodel: str) -> list["Estimand"]:
        """Returns those to fit. A submodel that the scenario lacks takes latency's terms."""
        own = (
            submodel
            if self.effects.get(submodel) or (submodel == "death" and self.scenario.death)
            else "latency"
        )
        return [each for each in self.scenario.truths if each.is_slope and each.submodel == own]

    def gaps(self, data: pd.DataFrame, structure: Structure, oracle: bool) -> Gaps:
        has_deaths = (
            structure.death
            and "death" in data
            and data["death"].any()
            and not data["death"].equals(data["event"])
        )
        roles = replace(
            self.roles(data),
            death="death" if has_deaths else None,
            cluster="centre" if structure.cluster and "centre" in data else None,
            cure="once" if structure.cure == "once" else "each",
            clock=structure.clock,
        )
        if roles.needs_history and {"start", "stop"} <= set(data.columns) and self.scenario.generator:
            roles = replace(roles, time=None, start="start", stop="stop")
        is_fitted = {"incidence": structure.cure != "none", "latency": True, "death": has_deaths}
        terms = {
            name: [e.term for e in self.slopes(name) if e.truth or not oracle]
            for name in SUBMODELS
            if is_fitted[name]
        }
        return checked_gaps(data, roles, Encoding.parse(data, terms, most=MOST_COLUMNS), structure.model)

    def require_fit_for_own_methods(self, data: pd.DataFrame) -> None:
        """Raises ValueError if a user's method would not estimate the scenario's terms from this data."""


def _dotted(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {key: value}
    return {
        name: each for own, inner in value.items() for name, each in _dotted(f"{key}.{own}", inner).items()
    }


def _later_pieces(data: pd.DataFrame, roles: Roles) -> int:
    """Counts the rows that go on with the gap of a censored row."""
    if roles.subject is None or (roles.start is None and roles.entry is None):
        return 0
    try:
        return int(read_history(data, roles, ()).continues.sum())
    except ValueError:
        return 0
