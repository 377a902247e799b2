"""What an estimator is given and what it returns, on centred and scaled covariates."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.record import PLAIN, Record
from fmcure_core.numerics.risk_sets import EventTimes, RiskSets
from fmcure_core.numerics.tails import Tail, stretch

Status = Literal["converged", "boundary", "separation", "max_iterations", "indefinite"]


@dataclass(frozen=True, eq=False)
class Problem:
    """One row per gap, sorted by gap time."""

    time: Floats
    event: Bools
    subject: Ints
    #: Each gap's place when the gaps are listed subject by subject, in the order they happened.
    sequence: Ints
    #: Its first column is the intercept. It has no columns when there is no cure.
    incidence: Floats
    #: A row per gap, or per piece if the record has pieces.
    latency: Floats
    tail: Tail
    #: Precisions of the normal priors on the incidence coefficients; zeros without a prior.
    prior_precision: Floats
    #: Only the marginal estimator reads it.
    record: Record = PLAIN

    @cached_property
    def strata(self) -> tuple[EventTimes, ...]:
        return self.record.event_times(self.time, self.event)

    @cached_property
    def risk_sets(self) -> RiskSets:
        return RiskSets(self.time, self.event)

    @cached_property
    def n_subjects(self) -> int:
        return int(self.subject.max()) + 1

    @property
    def subject_weights(self) -> Floats:
        weights = np.zeros(self.n_subjects)
        weights[self.subject] = self.record.weights(len(self.time))
        return weights

    @property
    def n_incidence(self) -> int:
        return self.incidence.shape[1]

    @property
    def n_coefficients(self) -> int:
        return self.incidence.shape[1] + self.latency.shape[1]

    @property
    def has_cure(self) -> bool:
        return self.n_incidence > 0

    def tail_stretch(self, jumps: Floats) -> Floats:
        later_times = self.time[self.risk_sets.first_in_tail :]
        return stretch(later_times, self.strata[0].times[-1], self.tail.shape(self.strata[0], jumps))


def first_uncured(share_of_events: float) -> float:
    """A first guess at the chance that a censored gap is not cured.

    With many more uncured than events, a solver can end where the cured are taken to be slow.
    """
    return min(0.25, share_of_events)


@dataclass(frozen=True)
class Controls:
    bins: int = 32
    tolerance: float = 1e-8
    max_iterations: int = 1000


@dataclass(frozen=True)
class Likelihood:
    """What only a true likelihood can say. The entries on the frailty are None where they do not apply."""

    log_likelihood: float
    theta_se: float | None = None
    #: These two are worked out when first asked for. Fits pickled by the first release hold them here.
    theta_interval: tuple[float, float] | None = None
    theta_statistic: float | None = None
    rho_se: float | None = None
    #: The size of the quadrature rule, and whether a larger one agreed with it.
    nodes: int = 25
    accurate: bool = True
    has_enough_bins: bool = True
    #: How much lower a maximum with another cure fraction is.
    rival: float = np.inf
    #: Per event, how many gaps that outlast nearly all events are fitted as uncured.
    slow: float = 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    #: alpha, then beta.
    coefficients: Floats
    covariance: Floats
    #: The frailty structure's own non-negative parameters.
    variances: Floats
    frailties: Floats
    #: Stratum by stratum. Under the exact likelihood for ties a jump can be infinite.
    hazard_jumps: Floats
    status: Status
    iterations: int
    #: Which coefficients run to infinity, under separation.
    runaway: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    likelihood: Likelihood | None = None
