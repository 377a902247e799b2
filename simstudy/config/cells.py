"""A config's scenarios and grid, expanded into cells."""

import math
import warnings
from dataclasses import fields, replace
from itertools import product
from typing import Any

from fmcure_core.shared import require_choice, require_seed
from simstudy.config.effects import with_effects
from simstudy.config.files import read_shipped, shipped
from simstudy.config.keys import (
    PART_KEYS,
    flatten,
    group,
    is_within,
    nested,
    overlay,
    require_complete,
    require_known,
    with_whole_numbers,
)
from simstudy.config.pilot import require_open
from simstudy.fit.cell import Cell, FitSettings
from simstudy.generate.base import PAPER_BASELINES
from simstudy.generate.design import PARTS, REPLACES, Design
from simstudy.generate.pilot import Pilot
from simstudy.generate.scenario import Scenario

MOST_SCENARIOS = 10_000
VARIED = "the study's scenarios or grid set it"
_GROUPS = ("scenario", "censoring", "fit", "seed")


def expand(
    flat: dict[str, Any], has_built_in: bool, pilot: Pilot | None = None
) -> tuple[list[Cell], dict[str, str]]:
    """The distinct cells, and for each setting that none of them uses, the reason."""
    base = {key: value for key, value in flat.items() if key.partition(".")[0] in _GROUPS}
    flat = {key: value for key, value in flat.items() if key != "scenario.pilot"}
    cells: dict[str, Cell] = {}
    variations, idle = _variations(flat), []
    unfitted = {
        key: "no built-in method is run" for key in base if is_within(key, "fit") and not has_built_in
    }
    for changes in variations:
        require_complete(flat | changes)
        for key in changes if pilot else ():
            require_open(key)
        settings = with_whole_numbers(overlay(base, changes))
        if pilot and settings["scenario.theta"] is None:
            settings["scenario.theta"] = pilot.theta_for(
                settings["scenario.frailty"], settings["scenario.rho"]
            )
        idle.append(_neutralise(settings) | unfitted)
        cell = _cell(settings)
        first = cells.setdefault(cell.key, cell)
        if first.name and cell.name and first.name != cell.name:
            warnings.warn(
                f"The scenarios {first.name!r} and {cell.name!r} have the same design. "
                "It is run once, as the first.",
                stacklevel=1,
            )
    pairs = list(zip(variations, idle, strict=True))
    for key in sorted({key for changes in variations for key in changes}):
        reasons = [switched_off.get(key) for changes, switched_off in pairs if key in changes]
        # censoring.target leaves a named baseline its tau.
        is_named = key == "censoring.mu" and all(_is_named(each) for each in variations if key in each)
        if all(reasons) and not is_named and not key.startswith(PART_KEYS):
            raise ValueError(f"{key} in the scenarios or the grid has no effect: {reasons[0]}.")
    unused = {
        key: idle[0].get(key, VARIED)
        for key in base
        if all(key in changes or key in switched_off for changes, switched_off in pairs)
    }
    return list(cells.values()), unused


def _is_named(changes: dict[str, Any]) -> bool:
    return (changes["censoring.mu"], changes.get("censoring.tau")) in PAPER_BASELINES.values()


def _variations(flat: dict[str, Any]) -> list[dict[str, Any]]:
    """Each listed scenario at each point of the grid."""
    listed, grid = flat["scenarios"], group(flat, "grid")
    if not isinstance(listed, list) or not all(isinstance(entry, dict) for entry in listed):
        raise ValueError("scenarios must be a list of settings, as in [{m:200,theta:0.5},{m:600,theta:1}].")
    for name, values in grid.items():
        if not isinstance(values, list) or not values:
            raise ValueError(f"grid.{name} must be a list of one or more values, not {values!r}.")
    if (count := max(len(listed), 1) * math.prod(map(len, grid.values()))) > MOST_SCENARIOS:
        raise ValueError(f"scenarios and grid make {count:,} scenarios; the limit is {MOST_SCENARIOS:,}.")
    points = [_changes(dict(zip(grid, values, strict=True))) for values in product(*grid.values())]
    entries = [_changes(entry) for entry in listed] or [{}]
    if twice := {key for entry in entries for key in entry} & {key for point in points for key in point}:
        raise ValueError(f"{min(twice)} is set by both scenarios and grid. Keep it in one.")
    return [entry | point for entry in entries for point in points]


def _changes(entry: dict[str, Any]) -> dict[str, Any]:
    """In a scenario or a grid, `m` is short for scenario.m, and `censoring` may name a baseline."""
    changes: dict[str, Any] = {}
    for key, value in flatten(entry).items():
        if key == "censoring":
            require_choice("censoring", value, shipped("censoring"))
            changes = flatten(read_shipped(f"censoring/{value}"), "censoring.") | changes
            continue
        if key.partition(".")[0] not in _GROUPS:
            key = f"censoring.{key}" if key in ("mu", "tau", "target") else f"scenario.{key}"
        require_known(key)
        changes[key] = value
    return changes


def _neutralise(settings: dict[str, Any]) -> dict[str, str]:
    """Resets settings that others switch off, so that equal designs share a key. Returns why, by key."""
    idle: dict[str, tuple[Any, str]] = {}
    if settings["scenario.frailty"] != "ar1":
        idle["scenario.rho"] = 0.0, "it needs scenario.frailty=ar1"
    if settings["scenario.frailty"] == "none":
        idle["scenario.theta"] = 0.0, "scenario.frailty is none"
        idle["scenario.frailty_distribution"] = "normal", "scenario.frailty is none"
    if settings["scenario.covariates"] == "independent":
        idle["scenario.correlation"] = 0.0, "scenario.covariates is independent"
    if settings["censoring.target"] is not None:
        idle["censoring.mu"] = 1.0, "censoring.target solves for it"
    usual = {field.name: field.default for field in fields(Scenario)}
    for part, names in REPLACES.items():
        for name in names if nested(settings, f"scenario.{part}") is not None else ():
            key = f"censoring.{name}" if name in ("mu", "tau") else f"scenario.{name}"
            idle.setdefault(key, (usual[name], f"scenario.{part} takes its place"))
    if settings["scenario.members"] is not None:
        idle["scenario.max_gaps"] = usual["max_gaps"], "scenario.members takes its place"
    if settings["scenario.frailty"] == "none" and nested(settings, "scenario.centres") is None:
        idle["scenario.incidence_loading"] = 1.0, "scenario.frailty is none"
    if settings["scenario.cure"] == "none":
        lapsed = {"scenario.alpha": usual["alpha"], "scenario.incidence_loading": 1.0}
        lapsed |= dict.fromkeys(key for key in settings if is_within(key, "scenario.incidence"))
        idle |= {key: (value, "scenario.cure is none") for key, value in lapsed.items()}
    settings |= {key: value for key, (value, _) in idle.items()}
    reasons = {key: why for key, (_, why) in idle.items()}
    if settings["scenario.generator"] is None or "scenario.pilot" in settings:
        for key in [key for key in settings if is_within(key, "scenario.parameters")]:
            del settings[key]
            reasons[key] = "only a generator of your own takes parameters"
    return reasons


def _cell(settings: dict[str, Any]) -> Cell:
    values = {name: value for name, value in group(settings, "scenario").items() if "." not in name}
    values |= {name: group(settings, f"scenario.{name}") for name in ("parameters", "estimands")}
    values |= {name: _without_nulls(nested(settings, f"scenario.{name}")) for name in PARTS}
    name = values.pop("name")
    if name is not None and not (str(name).strip() and str(name).isprintable() and len(str(name)) <= 80):
        raise ValueError(f"A scenario's name must be one line of 1 to 80 characters, not {name!r}.")
    if not isinstance(values["generator"], str | None):
        raise ValueError("scenario.generator must name a function, as in my_study.py:my_generator.")
    scenario = Scenario(**values, **group(settings, "censoring"))
    _require_blocks_used(scenario)
    scenario = with_effects(scenario, group(settings, "scenario.effects"))
    require_seed(settings["seed"])
    frailty = settings["fit.frailty"]
    if frailty is None:
        # The centres' effects are a frailty too.
        is_of_centres = scenario.frailty == "none" and (scenario.centres or {}).get("variance")
        frailty = "constant" if is_of_centres else scenario.frailty
    fit = replace(FitSettings(**group(settings, "fit")), frailty=frailty)
    fit.structure("marginal", scenario)
    return Cell(scenario, settings["seed"], fit, None if name is None else str(name))


def _require_blocks_used(scenario: Scenario) -> None:
    """Refuses a value for a block or a factor if every one of its terms overrides it."""
    if scenario.variables is None:
        return
    blocks = Design(scenario).covariates.blocks
    for submodel in ("incidence", "latency"):
        stated = getattr(scenario, submodel) or {}
        for name in stated:
            if name in blocks and name not in blocks[name] and set(blocks[name]) <= stated.keys():
                raise ValueError(
                    f"scenario.{submodel}.{name} has no effect: each of its terms has its own value. "
                    "Set those, or remove them."
                )


def _without_nulls(value: Any) -> Any:
    """Null takes an entry out, such as one term. A part that has only nulls is off."""
    if not isinstance(value, dict) or not value:
        return value
    return {name: _without_nulls(each) for name, each in value.items() if each is not None} or None
