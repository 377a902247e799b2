"""What the likelihood asks of a quadrature rule over the frailty, and the rule for no frailty."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.marginal.layout import Batch

#: From each gap's z to its score in z, its complete information and its missing information.
Derivatives = Callable[[Floats], tuple[Floats, Floats, Floats]]


class Channel(NamedTuple):
    """One part of the gaps' scores: `score` (nodes by gaps) times `jacobian` (gaps by `columns`).

    It may cover only the block's first gaps.
    """

    score: Floats
    jacobian: Floats
    columns: slice


@dataclass(frozen=True, eq=False)
class Integral:
    #: Of the block, weighted.
    log_likelihood: float
    #: Nodes by gaps: the posterior of each gap's z.
    weights: Floats
    #: Each gap's part of the score, for each parameter after sigma.
    scores: tuple[Floats, ...] = ()
    #: Whatever the rule needs again for `score_variance`.
    working: Any = None
    #: Nodes by gaps, if the density of z depends on sigma: each gap's share of its score and its information.
    in_sigma: tuple[Floats, Floats] | None = None


class Rule(Protocol):
    """A quadrature rule for one block."""

    #: The narrowest posterior that the nodes are placed for; infinite if they never move.
    width: float
    count: int

    @property
    def z(self) -> Floats:
        """Nodes by gaps, or one column for all."""

    def times_z(self, integral: Integral) -> Floats:
        """The posterior weights times z."""

    def frailty(self, coefficient: float | Floats) -> Floats:
        """exp(coefficient * z). The coefficient may differ by gap."""

    def integrate(self, log_likelihood: Floats, parameters: Floats) -> Integral: ...

    def score_variance(self, integral: Integral, channels: list[Channel], size: int, exact: bool) -> Floats:
        """The information lost to not knowing z. A cheaper underestimate will do unless `exact`."""

    def resized(self, count: int) -> "Rule": ...

    def recentred(self, parameters: Floats, derivatives: Derivatives, closely: bool) -> "Rule": ...


class AtZero:
    z = np.zeros((1, 1))
    width, count = np.inf, 1

    def __init__(self, batch: Batch) -> None:
        self._weight = batch.gap_weight

    def times_z(self, integral: Integral) -> Floats:
        return np.zeros_like(integral.weights)

    def frailty(self, coefficient: float | Floats) -> Floats:
        return np.ones((1, 1))

    def integrate(self, log_likelihood: Floats, parameters: Floats) -> Integral:
        return Integral(float(log_likelihood[0] @ self._weight), np.ones_like(log_likelihood))

    def score_variance(self, integral: Integral, channels: list[Channel], size: int, exact: bool) -> Floats:
        return np.zeros((size, size))

    def resized(self, count: int) -> Rule:
        return self

    def recentred(self, parameters: Floats, derivatives: Derivatives, closely: bool) -> Rule:
        return self
