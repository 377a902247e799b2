"""The paper's covariates x1, x2, ...: correlated standard normals, some of them cut at zero."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.shared import Floats, Ints


class Correlation(NamedTuple):
    count: int  # type: ignore[assignment]
    base: float
    #: Whether it is base to the power of the distance, or base for every pair.
    decays: bool

    def matrix(self) -> Floats:
        lag = np.abs(np.arange(self.count)[:, None] - np.arange(self.count))
        return self.base ** (lag if self.decays else np.minimum(lag, 1))


@lru_cache(maxsize=4)
def _root(correlation: Correlation) -> Floats:
    return np.linalg.cholesky(correlation.matrix()).astype(float)


@lru_cache(maxsize=256)
def _least_eigenvalue(correlation: Correlation) -> float:
    return float(np.linalg.eigvalsh(correlation.matrix()).min(initial=1.0))


@dataclass(frozen=True)
class Numbered:
    """It offers what `Variables` does."""

    correlation: Correlation
    #: The numbers of those that are 1 where their normal is positive, and otherwise 0.
    binary: tuple[int, ...]

    variables: ClassVar[list[Any]] = []
    blocks: ClassVar[dict[str, list[str]]] = {}
    varying: ClassVar[dict[float, list[int]]] = {}

    def __post_init__(self) -> None:
        if _least_eigenvalue(correlation := self.correlation) < 1e-6:
            lowest = -1 if correlation.decays else -1 / (correlation.count - 1)
            raise ValueError(
                f"scenario.correlation={correlation.base:g} is not positive definite for {correlation.count} "
                f"covariates. It must lie strictly between {lowest:.4g} and 1."
            )

    @property
    def names(self) -> list[str]:
        return [f"x{number + 1}" for number in range(self.correlation.count)]

    def draw(self, m: int, rng: np.random.Generator, centre: Ints | None = None) -> Floats:
        x = rng.standard_normal((m, self.correlation.count)) @ _root(self.correlation).T
        binary = np.array(self.binary, dtype=int) - 1
        x[:, binary] = x[:, binary] > 0
        return x

    def draw_only(self, places: list[int], count: int, rng: np.random.Generator) -> Floats:
        needed = self.correlation._replace(count=max(places, default=-1) + 1)
        return Numbered(needed, tuple(each for each in self.binary if each <= needed.count)).draw(count, rng)[
            :, places
        ]

    def factors(self, table: pd.DataFrame) -> dict[str, pd.Categorical]:
        return {}

    @property
    def covariance(self) -> Floats:
        correlation = self.correlation.matrix()
        is_binary = np.isin(np.arange(len(correlation)) + 1, self.binary)
        scale = np.where(is_binary, (2.0 * np.pi) ** -0.5, 1.0)
        both = np.outer(is_binary, is_binary)
        return np.where(both, np.arcsin(correlation), correlation) * np.outer(scale, scale)
