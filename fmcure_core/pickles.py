"""Pickles that outlive a move of the code: new ones name no module, and old ones find their classes."""

import copyreg
import sys
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import fields, is_dataclass
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

#: Every class that a result can hold, by its module. A name here never changes: rename it in `_RENAMED`.
_HOMES = {
    "api.averaged": "Averaged",
    "api.fit": "Fit",
    "api.selection": "Selection DirectSelection",
    "cautions": "Caution",
    "data.gaps": "Gaps",
    "data.history": "Roles",
    "data.sample": "Sample Scaling",
    "formula.coding": "Memory",
    "formula.design": "Design",
    "formula.encoding": "Encoding",
    "formula.terms": "Part",
    "inference.analysis": "Analysis Estimates",
    "inference.bootstrap": "Resamples",
    "inference.delta_method": "DeltaMethod",
    "inference.percentiles": "Percentiles",
    "inference.procedures": "Averaging Penalizing Searching",
    "io.columns": "Label",
    "numerics.baselines.step_curve": "StepCurve",
    "numerics.baselines.tails": "ExponentialTail FlatTail WeibullTail ZeroTail",
    "numerics.frailties.ar1": "AR1Frailty",
    "numerics.frailties.base": "FrailtyModel Loadings",
    "numerics.frailties.gamma": "GammaFrailty",
    "numerics.baselines.spline_curve": "SplineCurve",
    "numerics.frailties.constant": "ConstantFrailty",
    "numerics.model": "Model",
    "numerics.problem": "Controls Likelihood Problem Solution",
    "numerics.record": "Record",
    "numerics.submodels": "Blocks",
    "prediction.predictor": "Predictor",
    "results.saving": "SavedFit",
    "selection.averaging": "Average",
    "selection.direct.choose": "DirectChoice",
    "selection.grouping": "Grouping",
    "selection.search": "Choice Path Rules",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
_RENAMED = {"Curve": "StepCurve", "Draws": "Percentiles", "Uncertainty": "DeltaMethod"}
#: Modules that released pickles name, and that are no more.
_GONE = {
    "fmcure_core.fits",
    "fmcure_core.numerics.tails",
    *(f"fmcure_core.data.{name}" for name in ("coding", "columns", "encoding", "formulas", "terms")),
    *(f"fmcure_core.results.{name}" for name in ("analysis", "bootstrap", "choosing", "curves", "draws")),
    *(f"fmcure_core.results.{name}" for name in ("predictor", "simulation", "uncertainty")),
}


class _Unused:
    """Stands for what an old result only cached."""

    def __new__(cls, *_: object) -> "_Unused":
        return super().__new__(cls)


def class_named(name: str) -> Any:
    if name == "Truth":
        return _Unused
    if (name := _RENAMED.get(name, name)) not in _HOME_OF:
        raise AttributeError(name)
    return getattr(import_module(f"fmcure_core.{_HOME_OF[name]}"), name)


class _GoneModules:
    """An import hook that serves each such module's classes from where they are now."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _GONE else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = class_named


def _reduced(restore: Callable[..., Any], value: Any) -> tuple[Any, ...]:
    arguments, state = value.__getnewargs__() if isinstance(value, str) else (), value.__getstate__()
    if is_dataclass(value):  # What is only cached is left out.
        state = {field.name: state[field.name] for field in fields(value) if field.name in state}
    items = iter(value.items()) if isinstance(value, dict) else None
    return restore, (type(value).__name__, *arguments), state, None, items


class _Homes:
    """An import hook that says how a module's classes are pickled as soon as it has defined them."""

    def __init__(self, reduce: Callable[[Any], tuple[Any, ...]]) -> None:
        self._reduce = reduce

    def find_spec(self, name: str, path: Sequence[str] | None, *_: object) -> ModuleSpec | None:
        package, _dot, home = name.partition(".")
        if package != "fmcure_core" or home not in _HOMES or not (spec := PathFinder.find_spec(name, path)):
            return None
        loader: Any = copy(spec.loader)
        loader.exec_module = partial(self._run, loader.exec_module, _HOMES[home].split())
        spec.loader = loader
        return spec

    def _run(self, define: Callable[[ModuleType], None], names: list[str], module: ModuleType) -> None:
        define(module)
        for name in names:
            copyreg.pickle(getattr(module, name), self._reduce)


def install(restore: Callable[..., Any]) -> None:
    """`restore` makes an empty object from a class's name. It is the one function that new pickles name."""
    sys.meta_path.insert(0, _Homes(partial(_reduced, restore)))
    sys.meta_path.append(_GoneModules())
