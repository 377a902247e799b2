"""Distributions of times, for the baseline, dropout and death.

Each gives its cumulative hazard H, and the time at which log H reaches a value. A time with hazard ratio r is
drawn by solving H(t) = E / r, for a unit exponential E.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from fmcure_core.shared import Floats
from simstudy.generate.parts import LARGEST, Part, as_shares

_MOST_PIECES, _MOST_COMPONENTS = 1000, 20


def _exp(exponent: Floats) -> Floats:
    return np.exp(np.clip(exponent, -700.0, 700.0))


@dataclass(frozen=True)
class Distribution:
    @classmethod
    def read(cls, part: Part) -> Self:
        return cls(*(part.number(field.name) for field in fields(cls)))

    def cumulative(self, time: Floats) -> Floats:
        raise NotImplementedError

    def time_at(self, log_cumulative: Floats) -> Floats:
        raise NotImplementedError

    @property
    def longest(self) -> float:
        """No time is longer."""
        return np.inf

    @property
    def always_ends(self) -> bool:
        return True

    def __str__(self) -> str:
        values = (f"{field.name} {_listed(getattr(self, field.name))}" for field in fields(self))
        name = next(kind for kind, own in DISTRIBUTIONS.items() if own is type(self))
        return f"{_NAMES.get(name, name)} with {' and '.join(values)}"


def _listed(values: float | tuple[float, ...]) -> str:
    return ", ".join(f"{value:g}" for value in np.atleast_1d(values))


@dataclass(frozen=True)
class Exponential(Distribution):
    rate: float

    def cumulative(self, time: Floats) -> Floats:
        return self.rate * time

    def time_at(self, log_cumulative: Floats) -> Floats:
        return _exp(log_cumulative - np.log(self.rate))


@dataclass(frozen=True)
class Weibull(Distribution):
    """H(t) = mu t^tau."""

    mu: float
    tau: float

    @classmethod
    def read(cls, part: Part) -> Self:
        return cls(part.number("mu"), part.number("tau", 0.05, 20))

    def cumulative(self, time: Floats) -> Floats:
        return self.mu * time**self.tau

    def time_at(self, log_cumulative: Floats) -> Floats:
        return _exp((log_cumulative - np.log(self.mu)) / self.tau)

    def __str__(self) -> str:
        return f"Weibull with cumulative hazard {self.mu:g} t^{self.tau:g}"


@dataclass(frozen=True)
class Gompertz(Distribution):
    """The hazard is rate exp(growth t). If it falls, some never have the event."""

    rate: float
    growth: float

    @classmethod
    def read(cls, part: Part) -> Self:
        return cls(part.number("rate"), part.number("growth", -LARGEST))

    def cumulative(self, time: Floats) -> Floats:
        return self.rate * (np.expm1(self.growth * time) / self.growth if self.growth else time)

    def time_at(self, log_cumulative: Floats) -> Floats:
        level = _exp(log_cumulative - np.log(self.rate))
        return np.log1p(np.maximum(self.growth * level, -1.0)) / self.growth if self.growth else level

    @property
    def always_ends(self) -> bool:
        return self.growth >= 0


@dataclass(frozen=True)
class LogLogistic(Distribution):
    """log(t / median) / sigma is logistic."""

    median: float
    sigma: float

    def cumulative(self, time: Floats) -> Floats:
        return np.logaddexp(0.0, np.log(time / self.median) / self.sigma)

    def time_at(self, log_cumulative: Floats) -> Floats:
        level = _exp(log_cumulative)
        return _exp(np.log(self.median) + self.sigma * (level + np.log(-np.expm1(-level))))


@dataclass(frozen=True)
class LogNormal(Distribution):
    median: float
    sigma: float

    def cumulative(self, time: Floats) -> Floats:
        return -log_ndtr(-np.log(time / self.median) / self.sigma)

    def time_at(self, log_cumulative: Floats) -> Floats:
        return _exp(np.log(self.median) - self.sigma * ndtri_exp(-_exp(log_cumulative)))


@dataclass(frozen=True)
class Uniform(Distribution):
    high: float

    def cumulative(self, time: Floats) -> Floats:
        return -np.log1p(-np.minimum(time / self.high, 1.0))

    def time_at(self, log_cumulative: Floats) -> Floats:
        return -self.high * np.expm1(-_exp(log_cumulative))

    @property
    def longest(self) -> float:
        return self.high

    def __str__(self) -> str:
        return f"uniform up to {self.high:g}"


@dataclass(frozen=True)
class Piecewise(Distribution):
    """The hazard is constant between the cuts."""

    cuts: tuple[float, ...]
    rates: tuple[float, ...]

    @classmethod
    def read(cls, part: Part) -> Self:
        cuts, rates = part.numbers("cuts", 0, _MOST_PIECES), part.numbers("rates", 0, _MOST_PIECES)
        if (np.diff(cuts, prepend=0.0) <= 0).any():
            raise ValueError(f"{part.key}.cuts must be positive and rise, as in [100,365].")
        if len(rates) != len(cuts) + 1 or not any(rates):
            raise ValueError(f"{part.key}.rates must have one more entry than cuts, and not all be zero.")
        return cls(tuple(cuts), tuple(rates))

    def _corners(self) -> tuple[Floats, Floats]:
        times = np.r_[0.0, self.cuts]
        return times, np.r_[0.0, np.cumsum(np.diff(times) * self.rates[:-1])]

    def cumulative(self, time: Floats) -> Floats:
        beyond = self.rates[-1] * np.maximum(time - self.cuts[-1], 0.0) if self.rates[-1] else 0.0
        return np.interp(time, *self._corners()) + beyond

    def time_at(self, log_cumulative: Floats) -> Floats:
        (times, levels), level = self._corners(), _exp(log_cumulative)
        piece = np.searchsorted(levels, level) - 1
        return times[piece] + (level - levels[piece]) / np.array(self.rates)[piece]

    @property
    def always_ends(self) -> bool:
        return self.rates[-1] > 0


@dataclass(frozen=True)
class Mixture(Distribution):
    """Its survival is the weighted mean of the components'. Hazard ratios act on the whole."""

    components: tuple[Distribution, ...]
    shares: tuple[float, ...]

    @classmethod
    def read(cls, part: Part) -> Self:
        key, entries = f"{part.key}.components", part.entries("components", _MOST_COMPONENTS)
        if any(Part(key, entry).get("kind") == "mixture" for entry in entries):
            raise ValueError(f"{key} cannot hold a mixture. List its components instead.")
        shares = as_shares(f"{part.key}.shares", part.numbers("shares", 1e-12, _MOST_COMPONENTS))
        if len(shares) != len(entries):
            raise ValueError(f"{part.key}.shares must have an entry for each of the components.")
        return cls(tuple(read_distribution(key, entry) for entry in entries), tuple(shares))

    def cumulative(self, time: Floats) -> Floats:
        own = np.stack([each.cumulative(time) for each in self.components], axis=-1)
        failed = -np.expm1(-own) @ self.shares
        # Each form keeps its digits in one tail.
        return np.where(failed < 0.5, -np.log1p(-failed), -logsumexp(-own, axis=-1, b=self.shares))

    def time_at(self, log_cumulative: Floats) -> Floats:
        """Bisects in log time, between the earliest and the latest of the components' times."""
        own = np.log([each.time_at(log_cumulative) for each in self.components]).clip(-700.0, 700.0)
        low, high, level = own.min(axis=0), own.max(axis=0), _exp(log_cumulative)
        for _ in range(52):
            middle = (low + high) / 2
            is_early = self.cumulative(np.exp(middle)) < level
            low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
        return np.exp(high)

    @property
    def longest(self) -> float:
        return max(each.longest for each in self.components)

    @property
    def always_ends(self) -> bool:
        return all(each.always_ends for each in self.components)

    def __str__(self) -> str:
        parts = (
            f"{100 * share:.4g}% {each}" for share, each in zip(self.shares, self.components, strict=True)
        )
        return f"a mixture of {' and '.join(parts)}"


@dataclass(frozen=True)
class Truncated(Distribution):
    """Given that the time is at most `high`."""

    whole: Distribution
    high: float

    def cumulative(self, time: Floats) -> Floats:
        last, own = (
            self.whole.cumulative(np.array(self.high)),
            self.whole.cumulative(np.minimum(time, self.high)),
        )
        return own + np.log(-np.expm1(-last)) - np.log(-np.expm1(np.minimum(own - last, 0.0)))

    def time_at(self, log_cumulative: Floats) -> Floats:
        failed = np.expm1(-_exp(log_cumulative)) * np.expm1(-self.whole.cumulative(np.array(self.high)))
        return np.minimum(self.whole.time_at(np.log(-np.log1p(-failed))), self.high)

    @property
    def longest(self) -> float:
        return self.high

    def __str__(self) -> str:
        return f"{self.whole}, truncated at {self.high:g}"


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "gompertz": Gompertz,
    "loglogistic": LogLogistic,
    "lognormal": LogNormal,
    "uniform": Uniform,
    "piecewise": Piecewise,
    "mixture": Mixture,
}
#: By kind.
DISTRIBUTION_KEYS = {
    name: tuple(dict.fromkeys(["kind", *(field.name for field in fields(kind)), "high"]))
    for name, kind in DISTRIBUTIONS.items()
}
_NAMES = {
    "gompertz": "Gompertz",
    "loglogistic": "log-logistic",
    "lognormal": "log-normal",
    "piecewise": "piecewise exponential",
}


def read_distribution(key: str, values: object) -> Distribution:
    kind = (part := Part(key, values)).choice("kind", DISTRIBUTIONS)
    whole = DISTRIBUTIONS[kind].read(part.allow(DISTRIBUTION_KEYS[kind]))
    if kind == "uniform" or (high := part.number("high", default=None)) is None:
        return whole
    if not whole.cumulative(np.array(high)) > 0:
        raise ValueError(f"{key}.high leaves no time to draw, as the hazard is zero up to it.")
    return Truncated(whole, high)
