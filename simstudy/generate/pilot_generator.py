"""The generator whose truth is a pilot's fit."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmcure_core.shared import (
    SUBMODELS,
    Floats,
    Gaps,
    Predictor,
    Roles,
    checked_gaps,
    frailty_of,
)
from simstudy.generate.base import Generator, Structure

if TYPE_CHECKING:
    from simstudy.generate.scenario import Scenario


class PilotGenerator(Generator):
    """Draws the pilot's subjects with replacement, and their outcomes from its fit."""

    has_numbered_terms, oracle_drops_terms, censoring = False, True, "pilot"
    # Its effects are in the user's units, and it may have no cure.
    coefficient_limits = (0, 1e300)

    def __init__(self, scenario: "Scenario", source: Any = None) -> None:
        super().__init__(scenario, source)
        self._about = scenario.pilot or {}
        self.fitted = self._about["fitted"]

    def check(self) -> None:
        pass

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(term for terms in self._about["terms"].values() for term in terms))

    @property
    def effects(self) -> dict[str, dict[str, float]]:
        scenario, terms = self.scenario, self._about["terms"]
        return {
            "incidence": dict(zip(["Intercept", *terms["incidence"]], scenario.alpha, strict=False)),
            "latency": dict(zip(terms["latency"], scenario.beta, strict=True)),
        } | ({} if scenario.death is None else {"death": scenario.death["effects"]})

    def covariance_of(self, submodel: str) -> Floats:
        count = len(self._about["terms"][submodel])
        return np.array(self._about["covariance"][submodel]).reshape(count, count)

    def with_truths(self, changes: dict[tuple[str, str], float]) -> dict[str, Any]:
        """Moves the intercept with the slopes, unless it is set too, so that the odds at the pivots stay."""
        for (submodel, term), value in changes.items():
            if term in self._about["held"][submodel] and value != self.scenario.truth_of((submodel, term)):
                raise ValueError(
                    f"{submodel}.{term} cannot be changed, as that would also move the other effects at "
                    "every real value of its covariates. In the pilot's formula, write them as center(x), "
                    "or subtract a number near their mean."
                )
        settings = super().with_truths(changes)
        if "alpha" in settings and ("incidence", "Intercept") not in changes:
            intercept, *slopes = settings["alpha"]
            if moved := np.subtract(slopes, self.scenario.alpha[1:]) @ self._about["pivots"]["incidence"]:
                settings["alpha"] = (round(intercept - float(moved), 12), *slopes)
        return settings

    def settings(self, values: dict[str, Any]) -> dict[str, Any]:
        kept = {
            name: values[name]
            for name in ("m", "theta", "frailty", "rho", "generator", "parameters", "estimands")
        }
        return kept | {
            f"{each.submodel}.{each.term}": each.truth for each in self.scenario.truths if each.is_coefficient
        }

    @property
    def notes(self) -> list[str]:
        return self._about.get("notes", [])

    @property
    def _truth(self) -> Predictor:
        """Keeps each hazard at the pivots as it was fitted, whatever the effects."""
        scenario, fitted = self.scenario, self.source.truth
        scaling, shifts = fitted.scaling, {}
        scaled = scaling.from_user(np.array([each.truth for each in scenario.truths if each.is_coefficient]))
        for name, own in scaling.blocks.items():
            if SUBMODELS[name].is_hazard:
                distance = (scaling.centre[own] - self._about["pivots"][name]) / scaling.scale[own]
                shifts[name] = np.exp((scaled - fitted.coefficients)[own] @ distance)
        frailty = frailty_of(scenario.frailty, scenario.frailty_distribution, fitted.frailty.loadings)
        curves = [curve.scaled(shifts["latency"]) for curve in fitted.strata]
        if fitted.has_death:
            curves.append(fitted.curves[-1].scaled(shifts["death"]))
        frailty = frailty.with_variance(scenario.frailty_variance, scenario.rho)
        return replace(fitted, coefficients=scaled, frailty=frailty, curves=tuple(curves))

    def data(self, seed: int, replication: int) -> pd.DataFrame:
        return self.source.simulator.draw(
            self._truth, self.scenario.stream(seed, replication), self.scenario.m
        )

    @property
    def cure_fraction(self) -> float:
        return self.source.simulator.cure_fraction(self._truth)

    def roles(self, data: pd.DataFrame) -> Roles:
        return self.source.truth.roles

    def gaps(self, data: pd.DataFrame, structure: Structure, oracle: bool) -> Gaps:
        """Keeps the pilot's levels, knots and means, so that each term means what its truth does."""
        roles, encoding = self.source.truth.roles, self.source.truth.encoding
        if structure.cure != "none" and "incidence" not in encoding.designs:
            raise ValueError("The pilot's analysis has no incidence terms, so fit.cure must be none.")
        roles = replace(
            roles,
            death=roles.death if structure.death else None,
            cluster=roles.cluster if structure.cluster else None,
            cure="once" if structure.cure == "once" else "each",
            clock=structure.clock,
        )
        is_fitted = {"incidence": structure.cure != "none", "latency": True, "death": structure.death}
        encoding = replace(
            encoding, designs={name: each for name, each in encoding.designs.items() if is_fitted[name]}
        )
        return checked_gaps(data, roles, encoding, structure.model, learn=False)

    def require_fit_for_own_methods(self, data: pd.DataFrame) -> None:
        # Without one of the levels, a user's method would take another as the reference.
        for design in self.source.truth.encoding.encode(data).designs.values():
            scaled = (design - design.mean(axis=0)) / np.maximum(np.abs(design).max(axis=0), 1e-300)
            if design.size and np.linalg.matrix_rank(scaled, tol=1e-9) < design.shape[1]:
                raise ValueError("This replication lacks a level of the pilot's, or has collinear terms.")
