"""One data-generating mechanism, and the truths that follow from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from fmcure_core.shared import FRAILTIES, MOST_ROWS, MOST_TERMS, Floats, require_choice, require_number
from simstudy.generate.frailties import DISTRIBUTIONS
from simstudy.identity import changed_fields, digest

#: The paper's two Weibull baselines, as (mu, tau).
PAPER_BASELINES = {"paper25": (0.8, 0.3), "paper40": (0.02, 0.8)}
SUBMODELS = ("incidence", "latency")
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
        return self.submodel in SUBMODELS and self.term != "Intercept"


@dataclass(frozen=True)
class Scenario:
    """The `scenario` and `censoring` settings. The defaults are part of the store's format."""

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
    #: The censoring rate that `mu` was solved for, if it was.
    target: float | None = None
    generator: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    #: None where the truth is not known.
    estimands: dict[str, float | None] = field(default_factory=dict)
    #: Times are rounded up to multiples of it.
    time_unit: float | None = None
    #: Further covariates, with no effect, that both submodels take.
    noise: int = 0
    #: For data like a pilot's: each submodel's `terms`, their `covariance` over the pilot's subjects and
    #: their `pivots`, the terms that are `held`, and the truth as `fitted`.
    #: Any `notes` are what a reader must be told of the pilot's analysis.
    pilot: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        require_number("scenario.max_gaps", self.max_gaps, 1, 1000, whole=True)
        require_number("scenario.m", self.m, 2, MOST_ROWS // self.max_gaps, whole=True)
        for key, limits in _LIMITS.items():
            require_number(key, value := getattr(self, name := key.partition(".")[2]), *limits)
            object.__setattr__(self, name, value + 0.0)
        require_choice("scenario.covariates", self.covariates, ("exchangeable", "ar1", "independent"))
        require_choice("scenario.frailty", self.frailty, FRAILTIES)
        require_choice("scenario.frailty_distribution", self.frailty_distribution, DISTRIBUTIONS)
        require_number("scenario.noise", self.noise, 0, MOST_NOISE, whole=True)
        if self.time_unit is not None:
            require_number("scenario.time_unit", self.time_unit, 1e-100, 1e100)
        # A pilot's effects are in its own units, and it may have no cure.
        fewest, largest = (1, 50) if self.pilot is None else (0, 1e300)
        object.__setattr__(self, "alpha", self._numbers("alpha", fewest, -largest, largest))
        object.__setattr__(self, "beta", self._numbers("beta", 0, -largest, largest))
        binary = self._numbers("binary", 0, 1, len(self.columns), whole=True)
        object.__setattr__(self, "binary", tuple(sorted(set(map(int, binary)))))
        if self.target is not None:
            require_number("censoring.target", self.target, 0, 1)
        for name, truth in self.estimands.items():
            if truth is not None:
                require_number(f"scenario.estimands.{name}", truth, -1e100, 1e100)
        if self.pilot is None and _least_eigenvalue(*self._correlation) < 1e-6:
            lowest = -1 if self.covariates == "ar1" else -1 / (len(self.columns) - 1)
            raise ValueError(
                f"scenario.correlation={self.correlation:g} is not positive definite for {len(self.columns)} "
                f"covariates. It must lie strictly between {lowest:.4g} and 1."
            )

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
        values = changed_fields(self)
        if self.target is not None:
            values.pop("mu", None)  # It is computed, so its last digits may differ between machines.
        return digest(values)

    def stream(self, seed: int, replication: int, purpose: int = 0) -> np.random.Generator:
        """Depends on nothing but its arguments and this scenario's values."""
        return np.random.default_rng(int(digest([seed, self.key, replication, purpose]), 16))

    @property
    def columns(self) -> list[str]:
        """The covariates' names. Without noise, each submodel takes as many of the first as it has slopes."""
        return [f"x{number + 1}" for number in range(max(len(self.alpha) - 1, len(self.beta)) + self.noise)]

    def terms(self, submodel: str) -> list[str]:
        """The names of a submodel's slopes."""
        if self.pilot is not None:
            return self.pilot["terms"][submodel]
        return (
            self.columns
            if self.noise
            else self.columns[: len(self.beta) if submodel == "latency" else len(self.alpha) - 1]
        )

    def with_truths(self, changes: dict[tuple[str, str], float]) -> "Scenario":
        """A pilot's intercept follows its slopes unless it is set too, so the odds at the pivots stay."""
        values = {"incidence": list(self.alpha), "latency": list(self.beta)}
        for (submodel, term), value in changes.items():
            place = [each.term for each in self.truths if each.submodel == submodel].index(term)
            if place >= len(values[submodel]):
                raise ValueError(
                    f"{submodel}.{term} is noise, which has no effect. "
                    "Lengthen scenario.alpha or scenario.beta."
                )
            if self.pilot and term in self.pilot["held"][submodel] and value != values[submodel][place]:
                raise ValueError(
                    f"{submodel}.{term} cannot be changed, as that would also move the other effects at "
                    "every real value of its covariates. In the pilot's formula, write them as center(x), "
                    "or subtract a number near their mean."
                )
            values[submodel][place] = value
        alpha = values["incidence"]
        if self.pilot and alpha and ("incidence", "Intercept") not in changes:
            moved = np.subtract(alpha[1:], self.alpha[1:]) @ self.pilot["pivots"]["incidence"]
            alpha[0] = round(alpha[0] - float(moved), 12) if moved else alpha[0]
        return replace(self, alpha=tuple(alpha), beta=tuple(values["latency"])) if changes else self

    @property
    def has_own_generator(self) -> bool:
        return self.generator is not None and self.pilot is None

    @property
    def censoring(self) -> str:
        if self.pilot is not None:
            return "pilot"
        if self.target is not None:
            return f"target {100 * self.target:.10g}%"
        return next((name for name, pair in PAPER_BASELINES.items() if pair == (self.mu, self.tau)), "custom")

    @property
    def frailty_variance(self) -> float:
        return {"constant": self.theta, "ar1": self.theta / (1.0 - self.rho**2), "none": 0.0}[self.frailty]

    @property
    def _correlation(self) -> tuple[int, float, bool]:
        return (
            len(self.columns),
            0.0 if self.covariates == "independent" else self.correlation,
            self.covariates == "ar1",
        )

    @property
    def normal_correlation(self) -> Floats:
        """Of the normal variables that the covariates are made from."""
        return _correlations(*self._correlation)

    @property
    def correlation_root(self) -> Floats:
        return _root(*self._correlation)

    def covariance_of(self, submodel: str) -> Floats:
        """Of a submodel's slopes' covariates."""
        count = len(self.terms(submodel))
        if self.pilot is not None:
            return np.array(self.pilot["covariance"][submodel]).reshape(count, count)
        return self.covariance[:count, :count]

    @property
    def covariance(self) -> Floats:
        """Of the covariates: the paper's Psi. A binary one is 1 where its normal is positive."""
        correlation = self.normal_correlation
        is_binary = np.isin(np.arange(len(correlation)) + 1, self.binary)
        scale = np.where(is_binary, (2.0 * np.pi) ** -0.5, 1.0)
        both = np.outer(is_binary, is_binary)
        return np.where(both, np.arcsin(correlation), correlation) * np.outer(scale, scale)

    @cached_property
    def truths(self) -> tuple[Estimand, ...]:
        """Every estimand, in the order in which results are stored."""
        frailty = {"theta": 0.0 if self.frailty == "none" else self.theta}
        if self.frailty == "ar1":
            frailty |= {"rho": self.rho, "variance": self.frailty_variance}
        groups = {
            "incidence": zip_longest(
                ["Intercept", *self.terms("incidence")] * bool(self.alpha), self.alpha, fillvalue=0.0
            ),
            "latency": zip_longest(self.terms("latency"), self.beta, fillvalue=0.0),
            "frailty": frailty.items(),
            "other": sorted((name, np.nan if own is None else own) for name, own in self.estimands.items()),
        }
        return tuple(
            Estimand(name, str(term), float(truth)) for name in groups for term, truth in groups[name]
        )

    def truth_of(self, term: tuple[str, str]) -> float:
        return next(each.truth for each in self.truths if each[:2] == term)

    def can_judge(self, estimand: Estimand) -> bool:
        """Not if its truth is unknown. With no variance, rho has no meaning."""
        return not np.isnan(estimand.truth) and (bool(self.theta) or estimand[:2] != ("frailty", "rho"))


# Kept outside the scenario, which travels with every task: with noise these are large.
def _correlations(count: int, base: float, decays: bool) -> Floats:
    lag = np.abs(np.arange(count)[:, None] - np.arange(count))
    return base ** (lag if decays else np.minimum(lag, 1))


@lru_cache(maxsize=4)
def _root(count: int, base: float, decays: bool) -> Floats:
    return np.linalg.cholesky(_correlations(count, base, decays)).astype(float)


@lru_cache(maxsize=256)
def _least_eigenvalue(count: int, base: float, decays: bool) -> float:
    return float(np.linalg.eigvalsh(_correlations(count, base, decays)).min(initial=1.0))
