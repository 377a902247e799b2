"""What a study compares: the built-in estimators and users' own functions."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from fmcure_core.shared import (
    CRITERIA,
    DIRECT_CRITERIA,
    DIRECT_PENALTIES,
    ESTIMATORS,
    PENALTIES,
    select_directly,
    select_from,
)
from simstudy.fit.cell import Cell
from simstudy.fit.data_set import DataSet
from simstudy.generate.base import Structure
from simstudy.identity import digest
from simstudy.user_code.python_code import OwnCode

# Raise this when a correction changes the built-in methods' results on the built-in generator's data, so that
# old and new are never pooled. Results on users' own data are checked against the data: see run/audit.py.
_REVISION = "1"
#: What a user's method may ask for, besides the data.
OFFERED = ("scenario", "rng")


@dataclass(frozen=True)
class BuiltIn:
    """An unpenalized fit of all the terms, or of the true ones. Its subclasses choose among them."""

    label: str
    estimator: str
    oracle: bool = False
    penalty: str | None = None

    #: The keys of its `select` settings, and the criteria among them.
    settings: ClassVar[tuple[str, ...]] = ()
    criteria: ClassVar[tuple[str, ...]] = ()
    needs_full_fit: ClassVar[bool] = True

    def apply(self, data_set: DataSet, structure: Structure, select: dict[str, Any]) -> object:
        return data_set.unpenalized(structure, self.oracle)


class _Selecting(BuiltIn):
    settings, criteria = ("keep", "whole_terms", "criterion", "kappa"), CRITERIA

    def apply(self, data_set: DataSet, structure: Structure, select: dict[str, Any]) -> object:
        fit = data_set.unpenalized(structure, False)
        return select_from(fit, str(self.penalty), **select) if fit.converged else fit


class _Averaging(BuiltIn):
    settings = ("keep", "whole_terms", "seed")

    def apply(self, data_set: DataSet, structure: Structure, select: dict[str, Any]) -> object:
        fit = data_set.unpenalized(structure, False)
        return fit.average(**select) if fit.converged else fit


class _Direct(BuiltIn):
    settings, criteria, needs_full_fit = (
        ("keep", "whole_terms", "criterion", "seed", "repeats"),
        DIRECT_CRITERIA,
        False,
    )

    def apply(self, data_set: DataSet, structure: Structure, select: dict[str, Any]) -> object:
        return select_directly(*data_set.gaps(structure), str(self.penalty), **select)


def _built_in() -> dict[str, BuiltIn]:
    methods: dict[str, BuiltIn] = {}
    for estimator, words in ESTIMATORS.items():
        for name, penalty in PENALTIES.items():
            methods[f"{estimator}_{name}"] = _Selecting(f"{penalty.label} ({words})", estimator, penalty=name)
        methods[f"{estimator}_oracle"] = BuiltIn(f"Oracle ({words})", estimator, oracle=True)
        methods[f"{estimator}_full"] = BuiltIn(f"Full ({words})", estimator)
    methods["marginal_average"] = _Averaging("Averaged (Marginal)", "marginal")
    for name in DIRECT_PENALTIES:
        methods[f"direct_{name}"] = _Direct(f"{PENALTIES[name].label} (Direct)", "marginal", penalty=name)
    return methods


#: By name, in the order of the tables.
BUILT_IN = _built_in()


@dataclass(frozen=True)
class Method:
    name: str
    #: How the config names a user's function, and the function. None for a built-in method.
    reference: str | None = None
    code: OwnCode | None = None
    options: dict[str, Any] = field(default_factory=dict)
    #: The built-in method behind a name of the user's, and the settings that it changes.
    base: str | None = None
    fit: dict[str, Any] = field(default_factory=dict)
    select: dict[str, Any] = field(default_factory=dict)
    #: Whether a user's function is told the true terms, and so is not ranked.
    oracle: bool = False

    @property
    def built_in(self) -> BuiltIn | None:
        return None if self.code else BUILT_IN[self.base or self.name]

    @property
    def definition(self) -> str:
        if self.code is not None:
            return digest([self.code.fingerprint, self.options])
        # These settings have a sandwich of their own, which is not pooled with the paper's.
        is_light = self.select.get("kappa") is not None or self.select.get("criterion") == "aic"
        parts = [_REVISION, self.base, self.fit, self.select, *(["sandwich"] if is_light else [])]
        return _REVISION if self.base is None else digest(parts)

    def to_json(self) -> dict[str, Any]:
        """As a plan records it."""
        own: dict[str, Any] = (
            {} if self.base is None else {"method": self.base, "fit": self.fit, "select": self.select}
        )
        if self.oracle:
            own["oracle"] = True
        return {"definition": self.definition, "callable": self.reference, "options": self.options} | own

    def structure(self, cell: Cell) -> Structure:
        assert self.built_in is not None
        return replace(cell.fit, **self.fit).structure(self.built_in.estimator, cell.scenario)

    def apply(self, data_set: DataSet) -> object:
        if self.code is None:
            assert self.built_in is not None
            return self.built_in.apply(data_set, self.structure(data_set.cell), self.select)
        return data_set.call(self.code, data_set.table, purposes=(1, 3), options=self.options)


def label(name: str) -> str:
    return BUILT_IN[name].label if name in BUILT_IN else name


def table_order(name: str) -> tuple[int, str]:
    return (list(BUILT_IN).index(name) if name in BUILT_IN else len(BUILT_IN)), name
