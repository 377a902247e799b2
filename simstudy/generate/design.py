"""A scenario's settings, read into the parts that the built-in generator draws from."""

import re
from dataclasses import fields
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fmcure_core.shared import MOST_ROWS, first_few, require_choice, require_number
from simstudy.generate.covariates import Correlation, Numbered
from simstudy.generate.distributions import Distribution, Weibull, read_distribution
from simstudy.generate.parts import LARGEST, SMALLEST, Part
from simstudy.generate.variables import MOST_VARIABLES, Variables, read_variables

if TYPE_CHECKING:
    from simstudy.generate.scenario import Scenario

#: The settings that are mappings.
PARTS = ("variables", "incidence", "latency", "baseline", "dropout", "death", "centres")
#: Subjects times covariates; and times periods too, where a variable is drawn anew.
_MOST_VALUES, _MOST_VARYING_VALUES = 1_000_000_000, 50_000_000
_LARGEST_LOADING = 20
#: For each part, the settings that it takes the place of.
REPLACES = {
    "variables": ("covariates", "correlation", "binary", "noise", "alpha", "beta"),
    "incidence": ("alpha",),
    "latency": ("beta",),
    "baseline": ("mu", "tau"),
    "end": ("follow_up",),
    "dropout": ("follow_up",),
    "death": ("follow_up",),
}


class Exit(NamedTuple):
    """Dropout or death: a hazard on time since entry."""

    baseline: Distribution
    effects: dict[str, float]
    loading: float


class Design:
    """Raises ValueError, naming the key, if the settings cannot be drawn from."""

    def __init__(self, scenario: "Scenario") -> None:
        self.scenario = scenario
        _check_plain_settings(scenario)
        self.covariates: Numbered | Variables = _covariates(scenario)
        self.names = self.covariates.names
        #: The effects that the settings state, in the order of the columns.
        self.incidence = self._incidence() if scenario.cure != "none" else {}
        self.latency = self._effects("scenario.latency", scenario.latency or {})
        if scenario.latency is None and scenario.variables is None:
            self.latency = dict(zip(self.names, scenario.beta, strict=False))
        self.baseline: Distribution = Weibull(scenario.mu, scenario.tau)
        #: With a baseline of the user's, the mu that meets a target multiplies its hazard.
        self.multiplier = 1.0
        if scenario.baseline is not None:
            self.baseline = read_distribution("scenario.baseline", scenario.baseline)
            self.multiplier = 1.0 if scenario.target is None else scenario.mu
        self.exits = {
            name: self._exit(name) for name in ("dropout", "death") if getattr(scenario, name) is not None
        }
        self.has_one_follow_up = scenario.end is not None or bool(self.exits)
        self.centres, self.centre_variance = 0, 0.0
        if scenario.centres is not None:
            part = Part("scenario.centres", scenario.centres).allow(("count", "variance"))
            self.centres, self.centre_variance = (
                part.count("count", 2, scenario.m),
                part.number("variance", 0, 100),
            )
        self.most_gaps = scenario.members[1] if scenario.members else scenario.max_gaps
        self._check_combinations()
        self.require_room(scenario.m, "scenario.m")

    def _incidence(self) -> dict[str, float]:
        scenario = self.scenario
        if scenario.incidence is None and scenario.variables is None:
            return dict(zip(["Intercept", *self.names], scenario.alpha, strict=False))
        part = Part("scenario.incidence", scenario.incidence or {})
        if "Intercept" not in part.values:
            raise ValueError("scenario.incidence.Intercept is needed, unless scenario.cure is none.")
        slopes = {name: value for name, value in part.values.items() if name != "Intercept"}
        return {"Intercept": part.number("Intercept", -LARGEST)} | self._effects(part.key, slopes)

    def _effects(self, key: str, values: object) -> dict[str, float]:
        """A block's name sets all its members, and a member's own entry wins."""
        part, known, of_blocks, own = Part(key, values), set(self.names), dict[str, float](), {}
        for name in part.values:
            if name in known:
                own[name] = part.number(name, -LARGEST) + 0.0
            elif name in self.covariates.blocks:
                of_blocks |= dict.fromkeys(self.covariates.blocks[name], part.number(name, -LARGEST) + 0.0)
            else:
                raise ValueError(
                    f"{key}.{name} is no term of the design. The terms are: "
                    f"{first_few(self.names, 20) or 'none'}."
                )
        stated = of_blocks | own
        return {name: stated[name] for name in self.names if name in stated}

    def _exit(self, name: str) -> Exit:
        part = Part(f"scenario.{name}", getattr(self.scenario, name)).allow(
            ("baseline", "effects", "loading")
        )
        loading = part.number("loading", -_LARGEST_LOADING, _LARGEST_LOADING, default=0)
        if loading and self.scenario.frailty == "ar1":
            raise ValueError(f"{part.key}.loading needs one frailty a subject, and scenario.frailty is ar1.")
        baseline = read_distribution(f"{part.key}.baseline", part.get("baseline"))
        return Exit(baseline, self._effects(f"{part.key}.effects", part.get("effects", {})), loading)

    @property
    def longest_follow_up(self) -> float:
        if not self.has_one_follow_up:
            return self.scenario.follow_up * self.most_gaps
        return min([self.scenario.end or np.inf, *(each.baseline.longest for each in self.exits.values())])

    @property
    def periods(self) -> float:
        """The most times that a subject's covariates can be drawn."""
        return 1 + sum(self.longest_follow_up / every for every in self.covariates.varying)

    @property
    def has_clock(self) -> bool:
        """Whether the data has start and stop."""
        return self.has_one_follow_up or self.scenario.clock == "calendar" or bool(self.covariates.varying)

    def _check_combinations(self) -> None:
        scenario, varying = self.scenario, self.covariates.varying
        if scenario.members and (self.has_clock or scenario.cure == "once"):
            raise ValueError(
                "scenario.members gives gaps side by side, and not a history. It cannot be used with end, "
                "dropout, death, clock=calendar, cure=once or a variable's every."
            )
        if (
            self.exits
            and scenario.end is None
            and not any(e.baseline.always_ends for e in self.exits.values())
        ):
            raise ValueError("scenario.end is needed, as some subjects would neither drop out nor die.")
        if scenario.clock == "calendar" and self.baseline.longest < self.longest_follow_up:
            raise ValueError(
                "With scenario.clock=calendar, follow-up must end by scenario.baseline.high. Set "
                "scenario.end."
            )
        for each in self.covariates.variables:
            if each.is_per_centre and not self.centres:
                raise ValueError(f"scenario.variables.{each.name}.per=centre needs scenario.centres.")
        if varying and np.isinf(self.periods):
            raise ValueError(
                "A variable's every needs a longest follow-up: scenario.end, or a high for dropout."
            )

    def require_room(self, m: int, key: str) -> None:
        """Refuses to draw m subjects if that would not fit in memory. `key` is what asks for them."""
        rows, values = m * self.periods, m * self.periods * len(self.names)
        if self.covariates.varying and (values > _MOST_VARYING_VALUES or rows > MOST_ROWS):
            raise ValueError(
                f"For the {m:,} subjects of {key}, a variable's every makes up to {values:,.0f} values in "
                f"{rows:,.0f} rows; the limits are {_MOST_VARYING_VALUES:,} and {MOST_ROWS:,}. "
                "Draw it less often, or shorten follow-up."
            )
        if values > _MOST_VALUES:
            raise ValueError(f"{key} times the covariates is {values:,.0f}; the limit is {_MOST_VALUES:,}.")


def _covariates(scenario: "Scenario") -> Numbered | Variables:
    if scenario.variables is not None:
        return read_variables(scenario.variables, scenario.correlations)
    if scenario.correlations:
        raise ValueError("scenario.correlations needs scenario.variables.")
    counts = [len(scenario.beta) if scenario.latency is None else 0]
    if scenario.incidence is None and scenario.cure != "none":
        counts.append(len(scenario.alpha) - 1)
    exits = [Part(f"scenario.{name}", getattr(scenario, name) or {}) for name in ("dropout", "death")]
    for effects in (scenario.incidence, scenario.latency, *(part.get("effects", None) for part in exits)):
        for name in effects if isinstance(effects, dict) else ():
            if (match := re.fullmatch(r"x(\d+)", str(name))) and int(match[1]) <= MOST_VARIABLES:
                counts.append(int(match[1]))
    for number in scenario.binary:
        require_number("Each entry of scenario.binary", number, 1, max(counts) + scenario.noise, whole=True)
    base = 0.0 if scenario.covariates == "independent" else scenario.correlation
    return Numbered(
        Correlation(max(counts) + scenario.noise, base, scenario.covariates == "ar1"), scenario.binary
    )


def _check_plain_settings(scenario: "Scenario") -> None:
    require_choice("scenario.cure", scenario.cure, ("each", "once", "none"))
    require_choice("scenario.clock", scenario.clock, ("gap", "calendar"))
    require_number(
        "scenario.incidence_loading", scenario.incidence_loading, -_LARGEST_LOADING, _LARGEST_LOADING
    )
    if scenario.end is not None:
        require_number("scenario.end", scenario.end, SMALLEST, LARGEST)
    if scenario.accrual is not None:
        if scenario.end is None:
            raise ValueError("scenario.accrual needs scenario.end, at which the study closes.")
        require_number("scenario.accrual (at most scenario.end)", scenario.accrual, 0, scenario.end)
    if scenario.frailty == "ar1" and scenario.frailty_distribution == "gamma":
        raise ValueError("scenario.frailty_distribution=gamma cannot be used with scenario.frailty=ar1.")
    if scenario.cure == "none" and scenario.incidence is not None:
        raise ValueError("scenario.incidence has no effect: scenario.cure is none.")
    defaults = {field.name: field.default for field in fields(scenario)}
    for part, names in REPLACES.items():
        for name in names if getattr(scenario, part) is not None else ():
            is_solved = name == "mu" and scenario.target is not None
            if getattr(scenario, name) != defaults[name] and not is_solved:
                raise ValueError(f"{name} has no effect: scenario.{part} takes its place.")
