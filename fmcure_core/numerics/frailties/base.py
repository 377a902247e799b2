"""What every kind of frailty offers, and the kind that is no frailty.

A frailty is u = sigma * z, where z has a fixed scale. So sigma is an ordinary coefficient of a gap's
likelihood, and sigma = 0 is a stationary point. The marginal likelihood works on a kind's *parameters*, such
as sigma. A fit reports its *variances*, which are never negative.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from fmcure_core.arguments import setting
from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.numerics.marginal.layout import Batch
from fmcure_core.numerics.marginal.quadrature import AtZero, Rule
from fmcure_core.numerics.paper.structures import NoStructure, Structure
from fmcure_core.numerics.problem import Problem

if TYPE_CHECKING:
    from fmcure_core.numerics.marginal.profile import FrailtyProfile

Interval = tuple[float, float]


class Node(NamedTuple):
    """A point of the grid over which predictions are averaged."""

    #: The derivative of u in sigma.
    z: float
    u: float
    weight: float


@dataclass(frozen=True)
class Loadings:
    """The coefficient of u in the other submodels. In latency it is 1."""

    incidence: float = 1.0
    death: float = 1.0
    #: Those that are estimated. The likelihood's parameter is then the coefficient of z, loading times sigma.
    free: tuple[str, ...] = ()


@dataclass(frozen=True)
class FrailtyModel:
    """No frailty. The other kinds override it."""

    #: Empty until it is fitted.
    variances: tuple[float, ...] = ()
    loadings: Loadings = Loadings()

    distribution: ClassVar[str] = "normal"

    name: ClassVar[str] = "none"
    label: ClassVar[str] = "no frailty"
    #: The kind to suggest when this one cannot be fitted.
    simpler: ClassVar[str] = "none"
    #: Whether each gap has a frailty of its own.
    is_per_gap: ClassVar[bool] = False
    #: The parameters at which a fit starts.
    start: ClassVar[tuple[float, ...]] = ()
    #: The place of sigma among them.
    sigma_place: ClassVar[int] = 0
    #: Sizes of quadrature rule to try in turn, and a still smaller one for the first steps, or 0.
    node_counts: ClassVar[tuple[int, ...]] = (1,)
    first_node_count: ClassVar[int] = 0
    #: Whether the likelihood-ratio test of no frailty has a known distribution.
    has_test: ClassVar[bool] = False

    @property
    def is_present(self) -> bool:
        return bool(self.start)

    def require_identified(self, n_subjects: int, n_gaps: int) -> None:
        """Raises ValueError if data of this shape cannot tell its parameters."""
        if self.is_present and n_subjects < 2:
            raise ValueError(
                "All rows belong to one subject, and a frailty needs several. Use "
                f"{setting('frailty', 'none')}."
            )

    # For the estimators.

    def structure(self, problem: Problem) -> Structure:
        """Returns the frailty as the paper's estimators take it."""
        return NoStructure(problem)

    def rule(self, batch: Batch, count: int) -> Rule:
        """Returns a quadrature rule with `count` nodes."""
        return AtZero(batch)

    @property
    def own(self) -> slice:
        """Where the kind's own parameters lie. Those of the free loadings follow."""
        return slice(0, len(self.start))

    @property
    def n_parameters(self) -> int:
        return len(self.start) + len(self.loadings.free)

    def with_free_loadings(self, own: Iterable[float], loadings: Sequence[float] = ()) -> Floats:
        """Returns all the parameters. Loadings that are not given are those that it holds."""
        parameters = np.array(list(own), dtype=float)
        values = loadings or [getattr(self.loadings, name) for name in self.loadings.free]
        return np.r_[parameters, self.sigma(parameters) * np.array(values)]

    def coefficient_of_z(self, submodel: str) -> Floats:
        """Returns its derivative in each parameter. It is linear in them."""
        slopes = np.zeros(self.n_parameters)
        if submodel in self.loadings.free:
            slopes[self.own.stop + self.loadings.free.index(submodel)] = 1.0
        elif self.is_present:
            slopes[self.sigma_place] = getattr(self.loadings, submodel, 1.0)
        return slopes

    def free_loadings(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Returns them, and their derivatives in the parameters. At sigma = 0 both are zero."""
        inverse = 1.0 / sigma if (sigma := self.sigma(parameters)) else 0.0
        values, slopes = parameters[self.own.stop :] * inverse, np.eye(self.n_parameters)[self.own.stop :]
        return values, (slopes - np.outer(values, self.coefficient_of_z("latency"))) * inverse

    def variances_of(self, parameters: Floats) -> Floats:
        return parameters**2

    def parameters_of(self, variances: Floats) -> Floats:
        return np.sqrt(variances)

    def sigma(self, parameters: Floats) -> float:
        return float(parameters[self.sigma_place]) if self.is_present else 0.0

    def off_zero(self, parameters: Floats) -> Floats:
        """Returns parameters from which a search can move sigma, as it could never leave zero."""
        moved = parameters.copy()
        if self.is_present and abs(self.sigma(parameters)) <= 0.2:
            moved[self.sigma_place] = 0.2
        return moved

    def starts_off_zero(self) -> list[Floats]:
        """Returns further starts to try before sigma = 0 is accepted."""
        return []

    def errors(self, parameters: Floats, covariance: Floats) -> tuple[float | None, float | None]:
        """Returns the standard errors of theta and of rho, away from any boundary."""
        return None, None

    def theta_interval(self, profile: "FrailtyProfile") -> Interval | None:
        return None

    def rho_interval(self, profile: "FrailtyProfile") -> Interval | None:
        return None

    # Once fitted.

    def fitted(self, values: Iterable[float]) -> Self:
        """`values` are the variances, and then any free loadings."""
        numbers = tuple(map(float, values))
        free: dict[str, Any] = dict(zip(self.loadings.free, numbers[self.own.stop :], strict=False))
        return replace(self, variances=numbers[self.own], loadings=replace(self.loadings, **free))

    @property
    def values(self) -> Floats:
        """As `fitted` takes them."""
        return np.array([*self.variances, *(getattr(self.loadings, name) for name in self.loadings.free)])

    def with_variance(self, variance: float, rho: float = 0.0) -> Self:
        return self.fitted([variance] if self.is_present else [])

    @property
    def variance(self) -> float:
        """Of u."""
        return float(sum(self.variances))

    @property
    def is_zero(self) -> bool:
        return not any(self.variances)

    @property
    def rho(self) -> float | None:
        return None

    @property
    def theta(self) -> float:
        return self.variance

    @property
    def boundary_message(self) -> str:
        return "Converged on the boundary theta = 0. The estimates are those of the model without a frailty."

    def grid(self, narrowest: float = 1.0) -> list[Node]:
        """Returns the nodes of the trapezoid rule, which converges geometrically on these integrands.

        `narrowest` is the scale in u of the sharpest feature to resolve.
        """
        if self.variance == 0:
            return [Node(0.0, 0.0, 1.0)]
        sigma = np.sqrt(self.variance)
        largest = max(1.0 / narrowest, abs(self.loadings.incidence), abs(self.loadings.death))
        z = np.linspace(-7.0, 7.0, 2 * int(14 * np.clip(sigma * largest, 1.0, 30.0)) + 1)
        density = np.exp(-0.5 * z**2)
        return list(map(Node, *self.of_normal(z), density / density.sum()))

    def of_normal(self, z: Floats) -> tuple[Floats, Floats]:
        """Returns the derivative of u in sigma, and u, at the quantiles of a standard normal z."""
        return z, np.sqrt(self.variance) * z

    def transition(self, u: Floats) -> Floats:
        """Returns the chances of going from each node in one gap to each node in the next."""
        return np.eye(len(u))

    def draw(self, number: Ints, rng: np.random.Generator) -> Floats:
        """Returns u for gaps that are listed subject by subject, and numbered from 0 within each."""
        z, rho = rng.standard_normal(len(number)), 1.0 if self.rho is None else self.rho
        order = np.argsort(number, kind="stable")
        for gaps in np.split(order, np.bincount(number).cumsum()[:-1])[1:]:
            z[gaps] = rho * z[gaps - 1] + np.sqrt(1.0 - rho**2) * z[gaps]
        return self.of_normal(z)[1]


NO_FRAILTY = FrailtyModel()
