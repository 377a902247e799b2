"""The observed information of the marginal likelihood, by Louis's identity.

Observed = expected complete information - variance of the complete score. That variance has two parts:
over the cure status (and an event's cause) given z, which is a sum over gaps, and over z, which the
quadrature rule gives. Parameters are in the state's order, with the baseline's groups in place of its
parameters.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csc_array

from fmcure_core.numerics.arrays import Bools, Floats, Ints, gram
from fmcure_core.numerics.baselines.base import Groups
from fmcure_core.numerics.inverse import BORDER, HELD
from fmcure_core.numerics.marginal.conditional import mean
from fmcure_core.numerics.marginal.layout import Batch
from fmcure_core.numerics.marginal.likelihood import Evaluated, MarginalLikelihood, Point
from fmcure_core.numerics.marginal.quadrature import Channel


class Information:
    def __init__(self, model: MarginalLikelihood, at: Point, bins: int, exact: bool = True) -> None:
        """Unless `exact`, the groups and the quadrature may be rough in ways that do no harm to a step."""
        self._model, self._at, self._exact = model, at, exact
        self.groups, self.has_enough_bins = model.baseline.groups(model, at, bins, exact)
        self.size = model.size + self.groups.count
        self._columns = [_groups_met(self.groups, batch) for batch in model.layout.batches]

    def blocks(self, free: Bools) -> Ints:
        """Returns each parameter's block of an `Arrow`. The groups that only one batch meets are a block."""
        block = np.full(self.groups.count, BORDER)
        if len(self._columns) > 1:
            is_shared = np.bincount(np.concatenate(self._columns)) > 1
            for number, columns in enumerate(self._columns):
                block[columns[~is_shared[columns]]] = number
        return np.concatenate([np.where(free, BORDER, HELD), block])

    def _batches(self) -> Iterator["_Derivatives"]:
        for evaluated, columns in zip(self._model.batches(self._at), self._columns, strict=True):
            yield _Derivatives(self._model, self._at, self.groups, evaluated, columns)

    def _total(self, of_batch: Callable[["_Derivatives"], Floats]) -> Floats:
        """Returns the sum over the batches, with the prior."""
        model, matrix = self._model, np.zeros((self.size, self.size))
        for batch in self._batches():
            if len(batch.places) == self.size:
                matrix += of_batch(batch)
            else:
                matrix[batch.places[:, None], batch.places] += of_batch(batch)
        matrix[model.coefficients, model.coefficients] += np.diag(model.prior_precision)
        self.groups.add_own_information(matrix[model.size :, model.size :], self._at)
        return model.in_free_parameters(matrix, self._at)

    @cached_property
    def observed(self) -> Floats:
        return self._total(lambda batch: batch.complete(batch.weight) - batch.missing(self._exact))

    @cached_property
    def complete(self) -> Floats:
        """With the frailties and the cure status known, and no entry terms, so never indefinite."""
        return self._complete(1)

    def _complete(self, power: int) -> Floats:
        return self._total(lambda batch: batch.complete(np.maximum(batch.weight, 0.0) ** power))

    def design_effects(self, directions: Floats) -> Floats:
        """For each row, the mean weight of the subjects who inform it. The prior's is 1."""
        matrices = self._complete(2), self.complete
        twice, once = ((directions @ each * directions).sum(axis=1) for each in matrices)
        return twice / once

    def subject_scores(self) -> Floats:
        """Subjects by parameters, weighted."""
        problem, layout = self._model.problem, self._model.layout
        scores = np.zeros((problem.n_subjects, self.size))
        for batch, derivatives in zip(layout.batches, self._batches(), strict=True):
            subjects = problem.subject[layout.gap[batch.gaps]]
            np.add.at(scores, (subjects[:, None], derivatives.places), derivatives.scores())
        return scores


def _groups_met(groups: Groups, batch: Batch) -> Ints:
    """Returns those of the batch's strata. If they have none, the first stratum's keep its tables whole."""
    is_met = batch.has_stratum[groups.stratum]
    return np.flatnonzero(is_met if is_met.any() else groups.stratum == groups.stratum[0])


class _Derivatives:
    """Of one batch. The Jacobians are those of each gap's log odds, of its A and of its log B."""

    def __init__(
        self, model: MarginalLikelihood, at: Point, groups: Groups, evaluated: Evaluated, columns: Ints
    ) -> None:
        self._model, self._groups, self._evaluated, self._columns = model, groups, evaluated, columns
        #: Of its parameters, among all.
        self.places = np.concatenate([np.arange(model.size), model.size + columns])
        batch, rule, self._given, integral = evaluated
        self._posterior, self.weight = integral.weights, batch.gap_weight
        self._size, self._hazard = len(self.places), slice(model.of_hazard.start, None)
        self._has_frailty, self._own = model.frailty.is_present, model.of_frailty
        #: The derivatives of the coefficient of z in the frailty's parameters: in each hazard, and in the
        #: odds.
        self._in_hazard, self._in_odds = model.z_in_hazard[batch.gaps], model.z_in_odds
        self._n_events = batch.events.stop - batch.events.start
        self._z = np.broadcast_to(rule.z, self._posterior.shape)
        self._odds, self._design = model.odds_design[batch.gaps], model.hazard_design[batch.rows]
        self._in_groups = groups.over_rows(batch.rows, at.predictors.relative_hazard[batch.rows], columns)
        self._rows = np.hstack([at.predictors.row_hazard[batch.rows, None] * self._design, self._in_groups])
        self._survived = self._rows if batch.gap_of_row is None else _summed(batch.gap_of_row, self._rows)

    @cached_property
    def _event(self) -> Floats:
        model, events = self._model, self._evaluated.batch.events
        return np.hstack(
            [
                model.hazard_design[model.layout.event_rows[events]],
                self._groups.of_events(events, self._columns),
            ]
        )

    def complete(self, weight: Floats) -> Floats:
        model, given, hazard, own = self._model, self._given, self._hazard, self._own
        matrix, posterior = np.zeros((self._size, self._size)), self._posterior * weight
        risk, batch = mean(posterior, given.risk), self._evaluated.batch
        risk = risk if batch.gap_of_row is None else risk[batch.gap_of_row]
        event_score = weight[: self._n_events]
        if given.has_event_score:
            event_score = mean(posterior[given.events], given.event_score)
        matrix[model.of_hazard, hazard] = (self._design.T * risk) @ self._rows
        matrix[model.size :, model.size :] = self._groups.curvature(
            batch, risk, event_score, self._in_groups, self._columns
        )
        if given.has_cure:
            matrix[model.of_odds, model.of_odds] = gram(self._odds, mean(posterior, given.odds_information))
        if given.exact:
            matrix[hazard, hazard] += gram(
                self._event, mean(posterior[given.events], given.event_information)
            )
        if not self._has_frailty:
            return _symmetric(matrix)

        if (in_sigma := self._evaluated.integral.in_sigma) is not None:
            matrix[model.frailty.sigma_place, model.frailty.sigma_place] = np.vdot(posterior, in_sigma[1])
        posterior *= self._z
        squared, in_hazard, in_odds = posterior * self._z, self._in_hazard, self._in_odds
        matrix[own, own] += gram(in_hazard, mean(squared, given.hazard_information))
        matrix[own, hazard] = (in_hazard.T * mean(posterior, given.risk)) @ self._survived
        if given.has_cure:
            matrix[own, own] += np.outer(in_odds, in_odds) * np.vdot(squared, given.odds_information)
            matrix[own, model.of_odds] = np.outer(
                in_odds, mean(posterior, given.odds_information) @ self._odds
            )
        if given.exact:
            of_events = mean(posterior[given.events], given.event_information)
            matrix[own, hazard] += (in_hazard[: self._n_events].T * of_events) @ self._event
        return _symmetric(matrix)

    def missing(self, exact: bool) -> Floats:
        matrix = self._over_cure_status() if self._given.has_cure else np.zeros((self._size, self._size))
        if self._given.excess is not None:
            matrix += self._over_causes(self._given.excess)
        if self._has_frailty:
            _, rule, _, integral = self._evaluated
            matrix += rule.score_variance(
                integral, self._frailty_channels() + self._channels(), self._size, exact
            )
        return matrix

    def _frailty_channels(self) -> list[Channel]:
        given, ones, score = self._given, np.ones((len(self.weight), 1)), self._given.hazard_score
        channels = []
        if given.has_cure and self._model.odds_share_frailty:
            score = score + given.odds_score
        elif given.has_cure:
            channels.append(Channel(self._z * given.odds_score, ones * self._in_odds, self._own))
        if (in_sigma := self._evaluated.integral.in_sigma) is not None:
            channels.append(
                Channel(in_sigma[0], ones * self._model.frailty.coefficient_of_z("latency"), self._own)
            )
        return [Channel(self._z * score, self._in_hazard, self._own), *channels]

    def _channels(self) -> list[Channel]:
        given = self._given
        channels = [Channel(-given.risk, self._survived, self._hazard)]
        if given.has_cure:
            channels.append(Channel(given.odds_score, self._odds, self._model.of_odds))
        if given.has_event_score:
            channels.append(Channel(given.event_score, self._event, self._hazard))
        return channels

    def _over_cure_status(self) -> Floats:
        """Being uncured adds 1 to the score in the log odds, and -exp(u) to the score in A."""
        given, odds_place, hazard, unknown = (
            self._given,
            self._model.of_odds,
            self._hazard,
            self._given.unknown,
        )
        odds, survived, frailty = self._odds[unknown[1]], self._survived[unknown[1]], given.frailty[unknown]
        cure_variance = self._posterior[unknown] * given.cure_variance * self.weight[unknown[1]]
        matrix = np.zeros((self._size, self._size))
        matrix[odds_place, odds_place] = gram(odds, cure_variance.sum(axis=0))
        matrix[odds_place, hazard] = -(odds.T * mean(cure_variance, frailty)) @ survived
        matrix[hazard, hazard] = gram(survived, mean(cure_variance * frailty, frailty))
        added = self._added_by_being_uncured(unknown)
        for place, score in added.items():
            weighted = cure_variance * score
            matrix[place, list(added)] = [np.vdot(weighted, other) for other in added.values()]
            matrix[place, odds_place] = weighted.sum(axis=0) @ odds
            matrix[place, hazard] = -mean(weighted, frailty) @ survived
        return _symmetric(matrix)

    def _added_by_being_uncured(self, gaps: tuple[slice, slice]) -> dict[int, Floats]:
        """Returns what it adds to the score in each of the frailty's parameters that it adds to."""
        in_latency = self._model.frailty.coefficient_of_z("latency")
        return {
            place: self._z[gaps] * (self._in_odds[place] - in_latency[place] * self._given.hazard[gaps])
            for place in range(len(in_latency))
            if self._in_odds[place] or in_latency[place]
        }

    def _over_causes(self, excess: Floats) -> Floats:
        """An event that is not the population's has a score in log B, and shows that its gap is uncured."""
        given, n, matrix = self._given, self._n_events, np.zeros((self._size, self._size))
        added = self._added_by_being_uncured(given.events)
        for node, weight in enumerate(self._posterior[given.events] * self.weight[:n] * excess):
            of_cause, of_status = np.zeros((2, n, self._size))
            of_cause[:, self._hazard] = self._event
            of_cause[:, self._own] = self._z[node, :n, None] * self._in_hazard[:n]
            of_cause *= given.own_event_score[node, :, None]
            of_status[:, self._model.of_odds] = self._odds[:n]
            of_status[:, self._hazard] = -given.frailty[node, :n, None] * self._survived[:n]
            for place, score in added.items():
                of_status[:, place] = score[node]
            cross = (of_cause.T * (weight * (1.0 - given.uncured[node, :n]))) @ of_status
            matrix += gram(of_cause, weight * (1.0 - excess[node])) + cross + cross.T
        return matrix

    def scores(self) -> Floats:
        """Gaps by parameters, weighted."""
        table = np.zeros((len(self.weight), self._size))
        for score, jacobian, columns in self._channels():
            gaps = slice(len(jacobian))
            table[gaps, columns] += mean(self._posterior[:, gaps], score)[:, None] * jacobian
        if not self._given.has_event_score:
            table[: self._n_events, self._hazard] += self._event
        if self._has_frailty:
            table[:, self._model.of_frailty] = self._model.frailty_scores(self._evaluated)
        return table * self.weight[:, None]


def _summed(group: Ints, table: Floats) -> Floats:
    return csc_array((np.ones(len(group)), group, np.arange(len(group) + 1))) @ table


def _symmetric(upper: Floats) -> Floats:
    return np.where(_lower_triangle(len(upper)), upper.T, upper)


@lru_cache(maxsize=8)
def _lower_triangle(size: int) -> Bools:
    return np.tri(size, k=-1, dtype=bool)
