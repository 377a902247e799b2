"""Data like a user's own: the pilot's fit is the truth, and its subjects are drawn with replacement."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fmcure_core as fm
from fmcure_core.shared import (
    Floats,
    Gaps,
    Model,
    Simulator,
    Truth,
    inside,
    prepared,
    read_config,
    read_gaps,
)
from simstudy.generate.scenario import SUBMODELS, Scenario
from simstudy.identity import digest

# Of a predictor, or as a share of a variance.
_HARMLESS = 1e-3
_NO_BOOTSTRAP = (
    "The analysis's bootstrap is not run: the errors, intervals and tests judged here are the fit's own."
)
_SHRUNKEN = (
    "The truth is a fit by REML or ML, which shrink effects and theta. Too small a theta overstates power. "
    "To plan a study, put estimator: marginal in the pilot's config, and name your analysis in methods."
)


@dataclass(frozen=True, eq=False)
class Pilot:
    """It holds the patients' rows, so it goes to the workers and never into the store."""

    #: Of the data file's bytes and the analysis.
    fingerprint: str
    #: The scenario's and the fit's settings that describe the pilot, by key.
    settings: dict[str, Any]
    estimator: str
    #: How the analysis selects terms, if it does.
    select: dict[str, Any]
    simulator: Simulator
    truth: Truth

    @classmethod
    def read(cls, data: Path, config: Path) -> "Pilot":
        analysis = read_config(config)
        _, frame, arguments, notes = prepared(data, analysis)
        fit = fm.fit(frame, **arguments)
        if not fit.converged:
            raise ValueError(f"The pilot's fit cannot be the truth, as it did not converge. {fit.message}")
        parts = inside(fit)
        simulator, model, sample = (
            Simulator(parts.analysis.gaps),
            parts.analysis.model,
            parts.analysis.gaps.sample,
        )
        simulator.rewriter.require_free_ids()
        table = fit.coefficients
        designs: dict[str, Any] = {"incidence": sample.incidence, "latency": sample.latency}
        terms = {"incidence": list(sample.incidence_names), "latency": list(sample.latency_names)}
        # A subject counts as often as it is drawn, and its gaps share that, as they may differ in a cluster.
        share = sample.record.copies(len(sample.time)) / np.bincount(sample.subject)[sample.subject]
        covariance = {name: _covariance(designs[name], share) if terms[name] else [] for name in SUBMODELS}
        alpha, beta = (table.loc[table["submodel"] == name, "estimate"].to_numpy() for name in SUBMODELS)
        fitted = {
            "alpha": _rounded(alpha, harm=lambda error: error[0] + designs["incidence"] @ error[1:]),
            "beta": _rounded(beta, harm=lambda error: np.ptp(designs["latency"] @ error)),
            "frailty": fit.frailty,
            # At |rho| = 1 there is no innovation variance for a scenario to hold.
            "rho": float(np.clip(_rounded(fit.rho or 0.0)[0], -0.9999, 0.9999)),
        }
        pivots: dict[str, list[float]] = {name: [] for name in SUBMODELS}
        held: dict[str, list[str]] = {name: [] for name in SUBMODELS}
        for name, design in parts.predictor.encoding.designs.items():
            # Changing arm:age would move the arms apart at every real age, unless age is centred.
            held[name] = list(design.off_centre)
            pivots[name] = _pivots(designs[name], sample.record.copies(len(sample.time)), design.products)
        about: dict[str, Any] = {"terms": terms, "covariance": covariance, "pivots": pivots, "held": held}
        notes += [_NO_BOOTSTRAP] * bool(analysis.get("bootstrap"))
        notes += [_SHRUNKEN] * (not model.is_marginal and model.frailty != "none")
        if notes:
            about["notes"] = notes
        scenario = fitted | {
            "m": simulator.n_subjects,
            "theta": None,  # See `theta_for`.
            "max_gaps": int(np.bincount(sample.subject).max().clip(max=1000)),
            "generator": f"pilot:{data.name}",
            "pilot": about | {"fitted": fitted | {"variance": _rounded(fit.frailty_variance)[0]}},
        }
        fitting = {
            "frailty": model.frailty,
            "tail": model.tail,
            "prior_sd": model.prior_sd,
            "ties": arguments.get("ties", "auto"),
        } | vars(model.controls)
        settings = {f"scenario.{key}": value for key, value in scenario.items()} | {
            f"fit.{key}": value for key, value in fitting.items()
        }
        fingerprint = digest([sha256(data.read_bytes()).hexdigest(), analysis])
        select = {
            key: analysis[key]
            for key in ("keep", "whole_terms", "criterion")
            if analysis.get(key) is not None
        }
        return cls(fingerprint, settings, model.estimator, select, simulator, Truth.of(parts))

    def theta_for(self, frailty: object, rho: object) -> float:
        """The theta at which this kind of frailty has the pilot's variance."""
        if frailty != "none" and self.settings["scenario.frailty"] == "none":
            raise ValueError("The pilot has no frailty, so scenario.frailty needs scenario.theta too.")
        share = 1.0 - rho**2 if frailty == "ar1" and isinstance(rho, float | int) and abs(rho) < 1 else 1.0
        return _rounded(self.settings["scenario.pilot"]["fitted"]["variance"] * share)[0]

    def simulate(self, scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
        """The hazard at the pivots stays as it was fitted, whatever the effects."""
        assert scenario.pilot is not None
        predictor = self.truth.predictor
        scaling, wanted = predictor.scaling, np.r_[scenario.alpha, scenario.beta]
        scaled, n = scaling.from_user(wanted), scaling.n_incidence
        lever = (scaling.centre[n:] - scenario.pilot["pivots"]["latency"]) / scaling.scale[n:]
        shift = np.exp((scaled - predictor.coefficients)[n:] @ lever)
        curves = tuple(replace(curve, jumps=curve.jumps * shift) for curve in predictor.curves)
        predictor = replace(predictor, coefficients=scaled, variance=scenario.frailty_variance, curves=curves)
        return self.simulator.draw(
            Truth(predictor, scenario.rho if scenario.frailty == "ar1" else None), rng, scenario.m
        )

    def gaps(self, data: pd.DataFrame, model: Model) -> Gaps:
        """With the pilot's levels, knots and means, so that each term means what its truth does."""
        return read_gaps(data, self.truth.predictor.roles, self.truth.predictor.encoding, model, learn=False)

    def refuse_learnt_terms(self, method: str) -> None:
        """A user's method is given the rows, and cannot be made to keep the pilot's knots and means."""
        for design in self.truth.predictor.encoding.designs.values():
            for term in design.learnt_terms:
                raise ValueError(
                    f"methods: {method} would learn {term} anew from each replication, and be judged against "
                    "the truth of another term. Write it with fixed numbers, as in I(age - 60) for a mean "
                    "of 60, or put its columns in the pilot's data file."
                )

    def require_levels(self, data: pd.DataFrame) -> None:
        """Without one, a user's method would take another level as the reference."""
        for design in self.truth.predictor.encoding.encode(data)[:2]:
            if design is not None and design.size:
                scaled = (design - design.mean(axis=0)) / np.maximum(np.abs(design).max(axis=0), 1e-300)
                if np.linalg.matrix_rank(scaled, tol=1e-9) < design.shape[1]:
                    raise ValueError("This replication lacks a level of the pilot's, or has collinear terms.")


def _pivots(design: Floats, copies: Floats, products: list[int]) -> list[float]:
    """What a changed effect turns about. Zero is an indicator's reference, but lies far from any age."""
    pivots = np.where(np.isin(design, (0, 1)).all(axis=0), 0.0, copies @ design / copies.sum())
    pivots[products] = 0.0
    return _rounded(pivots, spread := design.std(axis=0), lambda error: error / spread)


def _covariance(design: Floats, weights: Floats) -> list[float]:
    scale = np.outer(*[design.std(axis=0)] * 2)
    covariance = np.cov(design.T, bias=True, aweights=weights).reshape(scale.shape)
    values, vectors = np.linalg.eigh(covariance / scale)
    root = vectors / np.sqrt(np.maximum(values, 1e-15))
    return _rounded(covariance, scale, lambda error: root.T @ (error / scale) @ root)


def _rounded(
    values: Floats | float, scale: Floats | float = 0.0, harm: Callable[[Floats], Any] = np.zeros_like
) -> list[float]:
    """So that a scenario has the same id on machines whose last digits differ, even about a zero.

    Where large values cancel, as with a calendar year and its square, they keep enough digits to do no harm.
    """
    exact = np.where(np.abs(values) < 1e-9 * scale, 0.0, values)
    for digits in range(5, 18):
        rounded = [float(f"{value:.{digits}g}") for value in exact.ravel()]
        if not rounded or np.abs(harm(np.reshape(rounded, exact.shape) - exact)).max() < _HARMLESS:
            break
    return rounded
