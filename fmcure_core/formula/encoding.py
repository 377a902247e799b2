"""From rows of a table to what the model sees of them: designs, offsets and strata."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.arguments import as_list, first_few
from fmcure_core.formula.design import MOST_TERMS, Design, Terms
from fmcure_core.formula.labels import Column
from fmcure_core.formula.levels import places_of
from fmcure_core.formula.saved_design import design_from_json, design_to_json
from fmcure_core.io.columns import column, is_missing, is_number, name_rows, numbers_or_logicals, plain
from fmcure_core.io.json_values import from_plain, to_plain
from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.numerics.submodels import SUBMODELS

MOST_STRATA = 500


class Encoded(NamedTuple):
    """None is a part that the model lacks."""

    designs: dict[str, Floats]
    offset: Floats | None
    stratum: Ints | None


@dataclass(frozen=True, eq=False)
class Encoding:
    #: By submodel. Without cure there is none for incidence.
    designs: dict[str, Design]
    offsets: tuple[Design, ...] = ()
    #: Columns, or expressions. Each combination of their values is a stratum.
    strata: tuple[Hashable | Design, ...] = ()
    stratum_labels: tuple[str, ...] = ()
    #: The columns of each design that are in use, after a selection. None for all.
    kept: dict[str, tuple[int, ...]] | None = None
    #: The columns among `strata` that hold numbers.
    numeric_strata: tuple[Hashable, ...] = ()

    @classmethod
    def parse(
        cls,
        frame: pd.DataFrame,
        terms: Mapping[str, Terms],
        strata: Hashable | Iterable[Hashable] = None,
        offset: Hashable = None,
        reserved: Collection[Hashable] = (),
        most: int = MOST_TERMS,
    ) -> "Encoding":
        """Parses each submodel's terms. In a formula, `.` is every column that has no other use."""
        by = [strata] if isinstance(strata, tuple) and strata in frame.columns else as_list(strata)
        offsets: list[Any] = [] if offset is None else [offset]
        for role, names in (("strata", by), ("offset", offsets)):
            for name in names:
                column(frame, name, role)
        latency = Design.parse(terms["latency"], frame, "latency", [*reserved, *by, *offsets], most)
        for part in (each for each in latency.specials if each.function != "cluster"):
            assert part.expression is not None
            arguments = [_named(frame, code) for code in part.expression.arguments()]
            (by if part.function == "strata" else offsets).extend(arguments)

        def design(name: Any, role: str) -> Design:
            return Design.parse([name] if name in frame.columns else f"I({name})", frame, role)

        # What splits the baseline may still act on incidence, so `.` keeps it there.
        designs = {
            name: latency
            if name == "latency"
            else Design.parse(own, frame, name, [*reserved, *offsets], most)
            for name, own in terms.items()
        }
        groups = tuple(
            each if each in frame.columns else design(each, "strata") for each in dict.fromkeys(by)
        )
        return cls(designs, tuple(design(each, "offset") for each in offsets), groups)

    def cluster_columns(self, frame: pd.DataFrame) -> list[Hashable]:
        """Returns what the formulas name in cluster()."""
        parts = (
            part for design in self.designs.values() for part in design.specials if part.function == "cluster"
        )
        return [
            _named(frame, code) for part in parts if part.expression for code in part.expression.arguments()
        ]

    def _read_by(self, *parts: Hashable | Design) -> list[Hashable]:
        names = (name for each in parts for name in (each.columns if isinstance(each, Design) else [each]))
        return list(dict.fromkeys(names))

    @property
    def hazard_columns(self) -> list[Hashable]:
        """Those that may change within a gap."""
        designs = (each for name, each in self.designs.items() if SUBMODELS[name].is_hazard)
        return self._read_by(*designs, *self.offsets, *self.strata)

    @property
    def columns(self) -> list[Hashable]:
        return self._read_by(*self.hazard_columns, *self.designs.values())

    @property
    def text_columns(self) -> set[Hashable]:
        """Those fitted as text, which a new file must not turn into numbers: 250.10 is not 250.1."""
        factors = {
            name
            for design in (*self.designs.values(), *(s for s in self.strata if isinstance(s, Design)))
            for name, levels in design.levels.items()
            if all(isinstance(level, str) for level in levels)
        }
        return factors | {s for s in self.strata if not isinstance(s, Design)} - set(self.numeric_strata)

    def coded(self, submodel: str) -> list[Column]:
        """Returns the columns of a submodel's design that are in use."""
        columns = self.designs[submodel].coded
        return list(columns) if self.kept is None else [columns[place] for place in self.kept[submodel]]

    def groups(self, submodel: str) -> dict[str, tuple[int, ...]]:
        """Returns each term's slopes, numbered within the submodel."""
        groups = self.designs[submodel].groups
        if self.kept is None:
            return groups
        places = {old: new for new, old in enumerate(self.kept[submodel])}
        left = {name: tuple(places[old] for old in own if old in places) for name, own in groups.items()}
        return {name: own for name, own in left.items() if own}

    def find(self, submodel: str, term: object) -> tuple[int, ...]:
        """Returns the slopes that a name stands for.

        It may name a term as written, the columns that terms are made from, or one column of the design.
        """
        if submodel not in self.designs:
            return ()
        wanted, columns = _parts(term), self.coded(submodel)
        matches = (
            [_parts(each.term) == wanted for each in columns],
            [
                _parts(":".join(each.sources)) == wanted and len(_parts(each.term)) == len(wanted)
                for each in columns
            ],
            [each.name == str(term) for each in columns],
        )
        return next((tuple(np.flatnonzero(each).tolist()) for each in matches if any(each)), ())

    def list_terms(self) -> str:
        names = dict.fromkeys(name for submodel in self.designs for name in self.groups(submodel))
        return f"The terms are {first_few(names, 30) or 'none'}."

    def keeping(self, slopes: Mapping[str, Ints]) -> "Encoding":
        kept = {
            name: slopes[name] if self.kept is None else np.take(self.kept[name], slopes[name])
            for name in self.designs
        }
        return replace(self, kept={name: tuple(map(int, own)) for name, own in kept.items()})

    def learn(self, rows: pd.DataFrame, first_rows: pd.DataFrame) -> tuple["Encoding", Encoded]:
        """Learns the hazards' terms from all the rows, and the others from each gap's first."""
        designs, matrices = {}, {}
        for name, design in self.designs.items():
            designs[name], matrices[name] = design.learn(rows if SUBMODELS[name].is_hazard else first_rows)
        offsets = [each.learn(rows) for each in self.offsets]
        for each, values in offsets:
            if values.shape[1] != 1 or each.references:
                raise ValueError(f"The offset {each.formula} must be a number for each row.")
        groups = tuple(each.learn(rows)[0] if isinstance(each, Design) else each for each in self.strata)
        learnt, stratum = Encoding(designs, tuple(each for each, _ in offsets), groups), None
        if groups:
            stratum, labels = learnt._strata(rows)
            if len(labels) > MOST_STRATA:
                raise ValueError(
                    f"There are {len(labels):,} strata; the limit is {MOST_STRATA}. For many small groups, "
                    "give them a frailty by naming them in subject."
                )
            columns = [each for each in groups if not isinstance(each, Design)]
            numeric = tuple(name for name in columns if is_number(plain(rows[name].astype(object))))
            learnt = replace(learnt, stratum_labels=tuple(labels), numeric_strata=numeric)
        offset = np.sum([values[:, 0] for _, values in offsets], axis=0) if offsets else None
        return learnt, Encoded(matrices, offset, stratum)

    def _strata(self, rows: pd.DataFrame) -> tuple[Ints, list[str]]:
        parts = []
        for each in self.strata:
            if isinstance(each, Design):
                own = list(each.encode(rows).T)
            else:
                values = plain(column(rows, each, "strata"))
                is_spelt = each in self.numeric_strata and not is_number(values)
                own = [numbers_or_logicals(values) if is_spelt else values]
            for values in own:
                codes, distinct = pd.factorize(values)
                parts.append(np.array(list(map(_label, distinct)), dtype=object)[codes])
        codes, labels = pd.factorize(
            np.array([", ".join(row) for row in zip(*parts, strict=True)], object), sort=True
        )
        return codes, list(labels)

    def slopes(self, rows: pd.DataFrame, submodel: str) -> Floats:
        design = self.designs[submodel]
        require_complete(rows, design.columns, submodel)
        matrix = design.encode(rows)
        return matrix if self.kept is None else matrix[:, list(self.kept[submodel])]

    def encode(self, rows: pd.DataFrame) -> Encoded:
        designs = {name: self.slopes(rows, name) for name in self.designs}
        require_complete(rows, self._read_by(*self.offsets, *self.strata), "strata or offset")
        offset = np.sum([each.encode(rows)[:, 0] for each in self.offsets], axis=0) if self.offsets else None
        stratum = None
        if self.strata:
            codes, labels = self._strata(rows)
            stratum = places_of(labels, self.stratum_labels)[codes]
            if (unknown := stratum < 0).any():
                raise ValueError(
                    f"The fit never saw the stratum {labels[codes[unknown][0]]!r} "
                    f"({name_rows(rows.index, unknown)}). Its strata are {list(self.stratum_labels[:30])}."
                )
        return Encoded(designs, offset, stratum)

    def to_json(self) -> dict[str, Any]:
        return {
            "designs": [design_to_json(each) for each in self.designs.values()],
            "offsets": [design_to_json(each) for each in self.offsets],
            "strata": [
                {"design": design_to_json(s)} if isinstance(s, Design) else {"column": to_plain(s)}
                for s in self.strata
            ],
            "stratum_labels": list(self.stratum_labels),
            "kept": self.kept,
            "numeric_strata": to_plain(list(self.numeric_strata)),
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Encoding":
        return cls(
            {each.submodel: each for each in map(design_from_json, saved["designs"])},
            tuple(map(design_from_json, saved["offsets"])),
            tuple(
                design_from_json(s["design"]) if "design" in s else from_plain(s["column"])
                for s in saved["strata"]
            ),
            tuple(saved["stratum_labels"]),
            saved["kept"] and {name: tuple(own) for name, own in saved["kept"].items()},
            tuple(from_plain(saved.get("numeric_strata", []))),
        )


def missing_values(frame: pd.DataFrame, names: Collection[Hashable], role: str) -> dict[Hashable, np.ndarray]:
    """For each column with any. Plain numbers are looked at together, as fetching thousands is slow."""
    types = (
        dict(zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True))
        if frame.columns.is_unique
        else {}
    )
    simple = [name for name in names if isinstance(types.get(name), np.dtype) and types[name].kind in "biuf"]
    block = frame.take([frame.columns.get_loc(name) for name in simple], axis=1).to_numpy(float)
    complete = {
        name for name, has_missing in zip(simple, np.isnan(block).any(axis=0), strict=True) if not has_missing
    }
    masks = {name: is_missing(column(frame, name, role)) for name in names if name not in complete}
    return {name: mask for name, mask in masks.items() if mask.any()}


def require_complete(rows: pd.DataFrame, names: Collection[Hashable], role: str) -> None:
    for name, missing in missing_values(rows, names, role).items():
        raise ValueError(f"Column {name!r} is missing in {name_rows(rows.index, missing)}. Fill it in.")


def _parts(term: object) -> list[str]:
    """Returns the parts of an interaction, in whatever order and with whatever spaces they were written."""
    return sorted(re.sub(r"[\s`]", "", str(term)).split(":"))


def _named(frame: pd.DataFrame, text: Any) -> Any:
    return text.strip("`") if isinstance(text, str) and text.strip("`") in frame.columns else text


def _label(value: object) -> str:
    """One spelling for 1, 1.0 and True, as a column's type may differ in new rows."""
    if isinstance(value, float | np.floating | bool | np.bool_):
        return repr(float(value) + 0.0).removesuffix(".0")
    return str(value).strip()
