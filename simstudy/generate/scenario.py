"""One data-generating mechanism, and the truths that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.shared import (
    FRAILTIES,
    MOST_ROWS,
    MOST_TERMS,
    Floats,
    require_choice,
    require_number,
)
from simstudy.generate.built_in import draw_data
from simstudy.generate.censoring import meet_target
from simstudy.generate.design import PARTS, Design
from simstudy.generate.frailties import FRAILTY_DISTRIBUTIONS
from simstudy.generate.generators import OwnGenerator, generator_of
from simstudy.identity import as_plain, changed_fields, digest
from simstudy.user_code.calling import IN_GENERATOR, STUDYS_GENERATOR
from simstudy.user_code.loading import load_code, reference_to

MOST_NOISE = 3000
_LIMITS = {
    "scenario.theta": (0, 100),
    "scenario.correlation": (-1, 1),
    "scenario.rho": (-0.9999, 0.9999),
    "scenario.follow_up": (1e-100, 1e100),
    "censoring.mu": (1e-100, 1e100),
    "censoring.tau": (0.05, 20),
}


class Estimand(NamedTuple):
    submodel: str
    term: str
    truth: float

    @property
    def is_slope(self) -> bool:
        return self.is_coefficient and self.term != "Intercept"

    @property
    def is_coefficient(self) -> bool:
        return self.submodel not in ("frailty", "other")


@dataclass(frozen=True)
class Scenario:
    """One data-generating mechanism: the `scenario` and `censoring` settings of a study.

    The defaults are the paper's design. They are part of the store's format, and never change.

    Attributes:
        m: The number of subjects.
        theta: The frailty's variance; under AR(1), the innovation variance.
        alpha: The true intercept and slopes of incidence, the log odds of not being cured.
        beta: The true slopes of latency, the log hazard of the uncured.
        covariates: How x1, x2, ... are correlated: "exchangeable", "ar1" or "independent".
        correlation: Between any two, or under "ar1" between neighbours.
        binary: The numbers of the covariates that are 1 where their normal is positive, and otherwise 0.
        frailty: "constant", "ar1" or "none".
        rho: Under AR(1), the correlation between the frailties of successive gaps.
        frailty_distribution: "normal", "loggamma", "t" or "mixture", in which u has variance theta; or
            "gamma", in which exp(u) has mean 1 and variance theta.
        max_gaps: The most gaps that a subject can have.
        follow_up: Each gap is censored at a time that is uniform up to this.
        mu: The baseline's cumulative hazard is mu * t ** tau.
        tau: Its shape.
        target: The share of gaps to censor. mu is then solved for.
        generator: A function of the user's that makes the data, or its "file.py:function".
        parameters: Further keyword arguments for that function.
        estimands: Truths for a method's own estimates, by name. None is a truth that is not known.
        time_unit: Times are rounded up to multiples of it.
        noise: How many further covariates, with no effect, both submodels take.
        pilot: Set by a study from a pilot's fit: each submodel's `terms`, their `covariance` and `pivots`,
            the terms that are `held`, the truth as `fitted`, and any `notes`.
        variables: Named covariates, in place of x1, x2, ... Each has a `kind`: "normal" (mean, sd), "binary"
            (share), "factor" (shares) or "randomised" (share, per). `count`, `correlation` and `structure`
            make a block, and `every` draws it anew at that interval.
        correlations: Of the variables' underlying normals, as [["age", "smoker", 0.3]].
        incidence: In place of alpha: the submodel's terms and their truths, with "Intercept".
        latency: In place of beta. A block's name sets all its members.
        baseline: In place of mu and tau: a distribution, such as {"kind": "exponential", "rate": 0.1}.
        cure: "each" is drawn again after each event, "once" at entry alone, and "none" never.
        clock: The baseline runs on the time since the last event ("gap") or since entry ("calendar").
        incidence_loading: The frailty's coefficient in incidence.
        accrual: Entry is uniform over this period.
        end: The study closes then, counted from its opening.
        dropout: Its `baseline` on time since entry, and any `effects` and `loading`.
        death: As dropout. Any of these three gives a subject one follow-up, in place of `follow_up`.
        centres: Their `count`, and the `variance` of a normal effect that joins the frailty.
        members: In place of a history, each subject has from this many to that many gaps, censored or not.

    Example:
        >>> simstudy.Scenario(alpha=(1, -0.5), beta=(0.7,)).truths[1]
        Estimand(submodel='incidence', term='x1', truth=-0.5)
    """

    m: int = 200
    theta: float = 0.5
    alpha: tuple[float, ...] = (1.2, -0.8, 0.6, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0)
    beta: tuple[float, ...] = (-1.5, 0.0, 0.0, 1.5, 0.0, 0.9, 0.0, 0.0)
    covariates: str = "exchangeable"
    correlation: float = 0.5
    binary: tuple[int, ...] = ()
    frailty: str = "constant"
    rho: float = 0.0
    frailty_distribution: str = "normal"
    max_gaps: int = 5
    follow_up: float = 2000.0
    mu: float = 0.8
    tau: float = 0.3
    target: float | None = None
    generator: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    estimands: dict[str, float | None] = field(default_factory=dict)
    time_unit: float | None = None
    noise: int = 0
    pilot: dict[str, Any] | None = None
    variables: dict[str, Any] | None = None
    correlations: Sequence[Any] = ()
    incidence: dict[str, float] | None = None
    latency: dict[str, float] | None = None
    baseline: dict[str, Any] | None = None
    cure: str = "each"
    clock: str = "gap"
    incidence_loading: float = 1.0
    accrual: float | None = None
    end: float | None = None
    dropout: dict[str, Any] | None = None
    death: dict[str, Any] | None = None
    centres: dict[str, Any] | None = None
    members: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        if callable(self.generator):
            object.__setattr__(self, "generator", reference_to(self.generator))
        for name in (*PARTS, "correlations"):
            object.__setattr__(self, name, as_plain(getattr(self, name)))
        if not self.correlations:
            object.__setattr__(self, "correlations", ())
        if self.members is not None:
            members = tuple(map(int, self._numbers("members", 1, 1, 1000, whole=True)))
            if len(members) != 2 or members[0] > members[1]:
                raise ValueError("scenario.members must be the fewest and the most gaps, as in [1,5].")
            object.__setattr__(self, "members", members)
            require_number("scenario.m", self.m, 2, MOST_ROWS // members[1], whole=True)
        require_number("scenario.max_gaps", self.max_gaps, 1, 1000, whole=True)
        require_number("scenario.m", self.m, 2, MOST_ROWS // self.max_gaps, whole=True)
        for key, limits in _LIMITS.items():
            require_number(key, value := getattr(self, name := key.partition(".")[2]), *limits)
            object.__setattr__(self, name, value + 0.0)
        require_choice("scenario.covariates", self.covariates, ("exchangeable", "ar1", "independent"))
        require_choice("scenario.frailty", self.frailty, FRAILTIES)
        require_choice("scenario.frailty_distribution", self.frailty_distribution, FRAILTY_DISTRIBUTIONS)
        require_number("scenario.noise", self.noise, 0, MOST_NOISE, whole=True)
        if self.time_unit is not None:
            require_number("scenario.time_unit", self.time_unit, 1e-100, 1e100)
        fewest, largest = generator_of(self).coefficient_limits
        object.__setattr__(self, "alpha", self._numbers("alpha", fewest, -largest, largest))
        object.__setattr__(self, "beta", self._numbers("beta", 0, -largest, largest))
        binary = self._numbers("binary", 0, 1, MOST_NOISE + MOST_TERMS, whole=True)
        object.__setattr__(self, "binary", tuple(sorted(set(map(int, binary)))))
        if self.target is not None:
            require_number("censoring.target", self.target, 0, 1)
        for name, truth in self.estimands.items():
            if truth is not None:
                require_number(f"scenario.estimands.{name}", truth, -1e100, 1e100)
        generator_of(self).check()

    def _numbers(
        self, name: str, fewest: int, low: float, high: float, whole: bool = False
    ) -> tuple[float, ...]:
        values = getattr(self, name)
        if not isinstance(values, list | tuple | np.ndarray) or not fewest <= len(values) <= MOST_TERMS:
            raise ValueError(
                f"scenario.{name} must be a list of {fewest} to {MOST_TERMS} numbers, as in [1,2]."
            )
        for value in values:
            require_number(f"Each entry of scenario.{name}", value, low, high, whole)
        return tuple(float(value) + 0.0 for value in values)

    @cached_property
    def key(self) -> str:
        """A hash of the settings, on which the scenario's id and its random streams depend."""
        values = changed_fields(self)
        if self.target is not None:
            values.pop("mu", None)  # It is computed, so its last digits may differ between machines.
        if self.variables is not None:
            values["columns"] = self.columns  # A digest ignores the order of a mapping, and the draws do not.
        return digest(values)

    def stream(self, seed: int, replication: int, purpose: int = 0) -> np.random.Generator:
        """Returns a random generator that depends on nothing but its arguments and this scenario's values."""
        return np.random.default_rng(int(digest([seed, self.key, replication, purpose]), 16))

    @property
    def columns(self) -> list[str]:
        """The names of the covariates' numeric columns."""
        return generator_of(self).columns

    @property
    def submodels(self) -> tuple[str, ...]:
        """The submodels that have results. Incidence is among them even without cure."""
        return tuple(dict.fromkeys(["incidence", "latency", *generator_of(self).effects]))

    @property
    def has_cure(self) -> bool:
        """Whether anyone can be cured."""
        return self.truths[0].submodel == "incidence"

    def terms(self, submodel: str) -> list[str]:
        """Returns the names of a submodel's slopes."""
        return [each.term for each in self.truths if each.submodel == submodel and each.is_slope]

    def with_truths(self, changes: dict[tuple[str, str], float]) -> "Scenario":
        """Returns the scenario with other values for some coefficients, by submodel and term."""
        return replace(self, **generator_of(self).with_truths(changes)) if changes else self

    @property
    def censoring(self) -> str:
        """A label for the censoring, such as "paper25"."""
        return generator_of(self).censoring

    @property
    def frailty_variance(self) -> float:
        """The variance of a subject's own frailty u; under gamma, of exp(u)."""
        return {"constant": self.theta, "ar1": self.theta / (1.0 - self.rho**2), "none": 0.0}[self.frailty]

    def covariance_of(self, submodel: str) -> Floats:
        """Returns the covariance of the covariates of a submodel's slopes."""
        return generator_of(self).covariance_of(submodel)

    @property
    def covariance(self) -> Floats:
        """Of the covariates' columns: the paper's Psi."""
        return Design(self).covariates.covariance

    @cached_property
    def truths(self) -> tuple[Estimand, ...]:
        """Every estimand, in the order in which results are stored."""
        generator = generator_of(self)
        groups = {name: effects.items() for name, effects in generator.effects.items()} | {
            "frailty": generator.frailty_truths.items(),
            "other": sorted((name, np.nan if own is None else own) for name, own in self.estimands.items()),
        }
        return tuple(
            Estimand(name, str(term), float(truth)) for name in groups for term, truth in groups[name]
        )

    def truth_of(self, term: tuple[str, str]) -> float:
        """Returns the true value of a (submodel, term)."""
        return next(each.truth for each in self.truths if each[:2] == term)

    def can_judge(self, estimand: Estimand) -> bool:
        """Returns whether bias and coverage have a meaning.

        They have none for an unknown truth, or for rho with no variance.
        """
        return not np.isnan(estimand.truth) and (bool(self.theta) or estimand[:2] != ("frailty", "rho"))


def simulate(scenario: Scenario, rng: np.random.Generator | int) -> pd.DataFrame:
    """Draws one data set.

    Args:
        scenario: The design. If it names a generator, that is called; inside a generator, the built-in is.
        rng: A seed or a NumPy generator.

    Returns:
        A row for each gap or piece of one, in the order they happened: id, gap and event; start, stop, death
        and centre where the design has them; and the covariates.

    Example:
        >>> simstudy.simulate(simstudy.Scenario(m=50), 1)["id"].nunique()
        50
    """
    if generator_of(scenario).fitted:
        raise ValueError("A pilot's scenario has no data of its own. Use simulate() of the pilot's fit.")
    rng = np.random.default_rng(rng)
    if scenario.generator is None:
        return draw_data(Design(meet_target(scenario)), rng)
    if IN_GENERATOR.get():
        # It was handed the mu that meets any target. Solving again would undo its changes to the scenario.
        return draw_data(Design(scenario), rng)
    code = (STUDYS_GENERATOR.get() or {}).get(scenario.generator) or load_code(scenario.generator, Path())
    return OwnGenerator(meet_target(scenario), code).call(rng, rng.spawn(1)[0])
