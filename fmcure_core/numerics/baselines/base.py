"""What every kind of baseline hazard offers: to the likelihood, to Newton's method and to predictions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.marginal.layout import Batch
from fmcure_core.numerics.problem import Problem

if TYPE_CHECKING:
    from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point

#: An asked time this close to a recorded one, relatively, is that time: 1.3 - 1 is not 0.3.
SAME_TIME = 2e-7


class Hazards(NamedTuple):
    """The baseline at some parameters."""

    #: The hazard that each row survives, and that of each event.
    of_rows: Floats
    of_events: Floats
    #: Rows that nobody uncured can survive. Their hazard above leaves out what is infinite.
    is_fatal: Bools
    #: Whatever the baseline needs again for its derivatives.
    working: Any
    #: Taken off the objective, to keep the parameters where the hazard is positive.
    penalty: float = 0.0


class Groups(Protocol):
    """The baseline's parameters as the information matrix has them. Many may move together as one."""

    count: int
    of_parameter: Ints
    #: Of each group.
    stratum: Ints

    def over_rows(self, rows: slice, relative_hazard: Floats, columns: Ints) -> Floats:
        """Returns rows by groups: the derivatives of the hazard that each row survives.

        `columns` are the groups that are wanted, in order. They include all those of the rows' strata.
        """

    def of_events(self, events: slice, columns: Ints) -> Floats:
        """Returns events by groups: the derivatives of each event's log hazard."""

    def curvature(
        self, batch: Batch, risk: Floats, event_score: Floats, over_rows: Floats, columns: Ints
    ) -> Floats:
        """Returns what the second derivatives of those two add to the information."""

    def add_own_information(self, matrix: Floats, at: "Point") -> None:
        """Adds what does not come from the gaps to the groups' block of the information, in place."""

    def score(self, at: "Point") -> Floats: ...

    def step(self, at: "Point", change: Floats) -> Floats:
        """Returns the step of every parameter, given that of each group."""

    def coarser(self) -> Ints | None:
        """Returns the first of each run of groups, were there half as many. None if no group is shared."""

    def variances_within(self, at: "Point") -> Floats:
        """Returns each parameter's variance were all else known."""


class Baseline(Protocol):
    """The baseline of one layout. Its parameters come last in the likelihood's state."""

    #: Whether an event's time stands for the interval that it was rounded up from.
    exact: bool
    size: int
    #: How many of its parameters AIC counts.
    n_counted: int
    #: Whether its hazard can level off late, and yet go on after the last event.
    can_flatten: bool

    def start(self, risk: Floats, finite: bool = False) -> Floats:
        """Returns parameters that suit these risks of the rows. With `finite`, none starts at a limit."""

    def hazards(self, parameters: Floats) -> Hazards: ...

    def scores(self, hazards: Hazards, risk: Floats, event_score: Floats, event_information: Floats) -> Any:
        """Returns the derivatives that its groups step by. `risk` is minus the score in each row's hazard."""

    def groups(self, model: "MarginalLikelihood", at: "Point", most: int, exact: bool) -> tuple[Groups, bool]:
        """Returns the groups, and whether they are enough.

        Each stratum has about `most`, or more if `exact` needs them.
        """

    def extended(self, parameters: Floats) -> Self:
        """Returns the baseline whose tails go with these parameters: itself, if they already do."""

    def sent_to_limits(self, model: "MarginalLikelihood", at: "Point") -> "Point":
        """Returns the point with parameters that head for a limit put there, as steps would never arrive."""

    def back_from_limits(self, model: "MarginalLikelihood", at: "Point") -> "Point":
        """Returns the point with parameters taken off a limit, where that now does better."""

    def stored(self, parameters: Floats) -> Floats:
        """Returns the parameters as a `Solution` holds them."""

    def parameters_of(self, stored: Floats) -> Floats: ...

    def carried_over(self, fitted: Problem, parameters: Floats) -> Floats:
        """Returns its parameters for the hazard that was fitted to other subjects."""


class Curve(Protocol):
    """One stratum's fitted baseline: the hazard of an uncured gap with average covariates."""

    #: Whether the hazard rises only at the event times.
    has_jumps: ClassVar[bool]

    @property
    def times(self) -> Floats:
        """Of the events."""

    @property
    def counts(self) -> Floats:
        """The weight of the events at each of those times."""

    @property
    def size(self) -> int:
        """Its number of parameters."""

    @property
    def steps(self) -> Floats:
        """Rising times up to the last event, between which the hazard may be taken as constant."""

    @property
    def variance_within(self) -> Floats:
        """Of each parameter, about its bootstrap group's."""

    def hazard(self, times: Floats) -> Floats:
        """Returns the cumulative hazard."""

    def moved(self, change: Floats) -> Self:
        """Returns the curve with this added to its parameters."""

    def time_at(self, hazard: Floats, is_tied: bool) -> Floats:
        """Returns when the cumulative hazard reaches each value.

        `is_tied` says that events fall on visits.
        """

    def scaled(self, factor: float) -> Self: ...

    def log_hazard_errors(
        self, times: Floats, rows: Floats, group: Ints, within: Floats
    ) -> tuple[Floats, Floats]:
        """Returns the log hazard's rows of a root of the covariance, and the variance that those leave out.

        `rows` are those of all the groups. `group` and `within` are of this curve's parameters.
        """

    def bootstrap_groups(self) -> Ints:
        """Returns, for each parameter, the group in which a resample's is recorded."""

    def record(self, resampled: Self | None, groups: Ints) -> Floats:
        """Returns a resample's curve as a value for each group. It is None if the stratum had no event."""

    def redrawn(self, recorded: Floats, groups: Ints, within: Floats, rng: np.random.RandomState) -> Self:
        """Returns a curve from the values that `record` gave for all the strata."""


def hazard_at(curves: Sequence[Curve], stratum: Ints, times: Floats) -> Floats:
    """Returns the cumulative baseline hazard at each time, in its own stratum."""
    hazard = np.empty(len(times))
    for number, curve in enumerate(curves):
        hazard[stratum == number] = curve.hazard(times[stratum == number])
    return hazard
