"""What an estimator is given and what it returns, on centred and scaled covariates."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.baselines.tails import Tail, stretch
from fmcure_core.numerics.record import PLAIN, Record
from fmcure_core.numerics.risk_sets import EventTimes, RiskSets
from fmcure_core.numerics.submodels import Blocks

Status = Literal["converged", "boundary", "separation", "max_iterations", "indefinite"]


@dataclass(frozen=True, eq=False)
class Problem:
    """One row per gap, sorted by gap time."""

    time: Floats
    event: Bools
    subject: Ints
    #: Each gap's place when the gaps are listed subject by subject, in the order they happened.
    sequence: Ints
    #: By submodel. The first column of incidence is the intercept, and it has no columns without cure.
    designs: dict[str, Floats]
    tail: Tail
    #: Precisions of the normal priors on the coefficients; zero where there is none.
    prior_precision: Floats
    #: Only the marginal estimator reads it.
    record: Record = PLAIN
    #: Gaps from this one on are the subjects' lives, which `deaths.py` adds.
    first_life: int | None = None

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
    def first_gaps(self) -> Ints:
        """Of each subject."""
        in_order = np.argsort(self.sequence)
        return in_order[np.unique(self.subject[in_order], return_index=True)[1]]

    @property
    def subject_weights(self) -> Floats:
        weights = np.zeros(self.n_subjects)
        weights[self.subject] = self.weights
        return weights

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of_sizes({name: design.shape[1] for name, design in self.designs.items()})

    @property
    def n_coefficients(self) -> int:
        return len(self.prior_precision)

    @property
    def has_cure(self) -> bool:
        return self.designs["incidence"].shape[1] > 0

    @property
    def weights(self) -> Floats:
        """Of each gap."""
        return self.record.weights(len(self.time))

    @property
    def copies(self) -> Floats:
        """How many observations each gap is."""
        return self.record.copies(len(self.time))

    def with_columns(self, columns: Ints) -> "Problem":
        """Returns the same gaps with only some of the coefficients."""
        designs = {name: each[:, self.blocks.within(name, columns)] for name, each in self.designs.items()}
        return replace(self, designs=designs, prior_precision=self.prior_precision[columns])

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

    def loosened(self, tolerance: float, iterations: int) -> "Controls":
        """Returns controls that ask for no more than this tolerance, in no more than these iterations."""
        return Controls(self.bins, max(tolerance, self.tolerance), min(iterations, self.max_iterations))


@dataclass(frozen=True)
class Likelihood:
    """What only a true likelihood can say. The entries on the frailty are None where they do not apply."""

    log_likelihood: float
    theta_se: float | None = None
    rho_se: float | None = None
    #: The size of the quadrature rule, and whether a larger one agreed with it.
    nodes: int = 25
    accurate: bool = True
    has_enough_bins: bool = True
    #: Per event, how many gaps that outlast nearly all events are fitted as uncured.
    slow: float = 0.0
    #: Of the free loadings, away from theta = 0.
    loading_errors: tuple[float, ...] = ()
    n_parameters: int = 0


@dataclass(frozen=True, eq=False)
class Solution:
    #: Block by block.
    coefficients: Floats
    covariance: Floats
    #: The frailty structure's own non-negative parameters.
    variances: Floats
    frailties: Floats
    #: The baseline's own parameters, in the form that its curves take.
    baseline: Floats
    status: Status
    iterations: int
    #: Which coefficients run to infinity, under separation.
    runaway: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    likelihood: Likelihood | None = None
    #: The free ones.
    loadings: tuple[float, ...] = ()

    @property
    def converged(self) -> bool:
        return self.status in ("converged", "boundary")
