"""From rows of a table to what the model sees of them: designs, offsets and strata."""

import re
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.data.columns import column, is_missing, is_number, name_rows, numbers_or_logicals, plain
from fmcure_core.data.formulas import Design, Terms
from fmcure_core.data.levels import places_of
from fmcure_core.data.saved_design import design_from_json, design_to_json
from fmcure_core.data.saving import from_plain, to_plain
from fmcure_core.data.specials import take_specials
from fmcure_core.data.syntax import QUOTED
from fmcure_core.numerics.arrays import Floats, Ints

MOST_STRATA = 500


class Encoded(NamedTuple):
    """None is a part that the model lacks."""

    incidence: Floats | None
    latency: Floats
    offset: Floats | None
    stratum: Ints | None


@dataclass(frozen=True, eq=False)
class Encoding:
    incidence: Design | None
    latency: Design
    offsets: tuple[Design, ...] = ()
    #: Columns, or expressions. Each combination of their values is a stratum.
    strata: tuple[Hashable | Design, ...] = ()
    stratum_labels: tuple[str, ...] = ()
    #: The columns of the two designs that are in use, after a selection. None for all.
    kept: tuple[tuple[int, ...], tuple[int, ...]] | None = None
    #: The columns among `strata` that hold numbers.
    numeric_strata: tuple[Hashable, ...] = ()

    @classmethod
    def parse(
        cls,
        frame: pd.DataFrame,
        incidence: Terms,
        latency: Terms,
        strata: Hashable | Iterable[Hashable],
        offset: Hashable,
        reserved: Collection[Hashable],
        most: int,
    ) -> "Encoding":
        by: list[Any] = (
            []
            if strata is None
            else list(strata)
            if isinstance(strata, list | tuple)
            and not (isinstance(strata, tuple) and strata in frame.columns)
            else [strata]
        )
        offsets: list[Any] = [] if offset is None else [offset]
        for role, names in (("strata", by), ("offset", offsets)):
            for name in names:
                column(frame, name, role)
        if isinstance(latency, str) and latency.strip() not in frame.columns:
            latency, more_strata, more_offsets = take_specials(latency)
            by, offsets = by + [_named(frame, text) for text in more_strata], offsets + more_offsets

        def design(text: Any, role: str) -> Design:
            name = _named(frame, text)
            return Design.parse([name] if name in frame.columns else f"I({name})", frame, role)

        extras = tuple(design(each, "offset") for each in offsets)
        groups = tuple(
            each if each in frame.columns else design(each, "strata") for each in dict.fromkeys(by)
        )
        taken = cls(None, Design("latency", ()), extras, groups).hazard_columns
        # What splits the baseline may still act on incidence, so `.` keeps it there.
        cure = (
            None
            if incidence is None
            else Design.parse(incidence, frame, "incidence", [*reserved, *offsets], most)
        )
        return cls(cure, Design.parse(latency, frame, "latency", [*reserved, *taken], most), extras, groups)

    @property
    def hazard_columns(self) -> list[Hashable]:
        parts = (self.latency, *self.offsets, *self.strata)
        return [name for each in parts for name in (each.columns if isinstance(each, Design) else [each])]

    @property
    def columns(self) -> list[Hashable]:
        return list(
            dict.fromkeys([*self.hazard_columns, *(self.incidence.columns if self.incidence else ())])
        )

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

    @property
    def designs(self) -> dict[str, Design]:
        return ({} if self.incidence is None else {"incidence": self.incidence}) | {"latency": self.latency}

    def groups(self, submodel: str) -> dict[str, tuple[int, ...]]:
        """Each term's slopes, numbered within the submodel."""
        groups = self.designs[submodel].groups if submodel in self.designs else {}
        if self.kept is None:
            return groups
        places = {old: new for new, old in enumerate(self.kept[submodel == "latency"])}
        left = {name: tuple(places[old] for old in own if old in places) for name, own in groups.items()}
        return {name: own for name, own in left.items() if own}

    def find(self, submodel: str, term: object) -> tuple[int, ...]:
        """The slopes of a term as written, of one of its columns, or of the terms made from x alone."""
        if submodel not in self.designs:
            return ()
        groups, wanted, columns = self.groups(submodel), _parts(term), self.designs[submodel].columns
        for name, own in groups.items():
            if _parts(name) == wanted:
                return own
        made = (name for name in groups if sorted(_source(each, columns) for each in _parts(name)) == wanted)
        if places := tuple(place for name in made for place in groups[name]):
            return places
        names = self.designs[submodel].names
        names = (
            names if self.kept is None else tuple(names[place] for place in self.kept[submodel == "latency"])
        )
        return (names.index(str(term)),) if str(term) in names else ()

    def list_terms(self) -> str:
        names = list(self.groups("incidence") | self.groups("latency"))
        return f"The terms are {', '.join(names[:30]) or 'none'}{', ...' * (len(names) > 30)}."

    def keeping(self, incidence: Ints, latency: Ints) -> "Encoding":
        if self.kept is not None:
            incidence, latency = np.take(self.kept[0], incidence), np.take(self.kept[1], latency)
        return replace(self, kept=(tuple(map(int, incidence)), tuple(map(int, latency))))

    def learn(self, rows: pd.DataFrame, first_rows: pd.DataFrame) -> tuple["Encoding", Encoded]:
        """Incidence is learnt from each gap's first row, and the rest from all its rows."""
        hazard, latency = self.latency.learn(rows)
        cure, incidence = (None, None) if self.incidence is None else self.incidence.learn(first_rows)
        offsets = [each.learn(rows) for each in self.offsets]
        for each, values in offsets:
            if values.shape[1] != 1 or each.references:
                raise ValueError(f"The offset {each.formula} must be a number for each row.")
        groups = tuple(each.learn(rows)[0] if isinstance(each, Design) else each for each in self.strata)
        learnt, stratum = Encoding(cure, hazard, tuple(each for each, _ in offsets), groups), None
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
        return learnt, Encoded(incidence, latency, offset, stratum)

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
        return matrix if self.kept is None else matrix[:, list(self.kept[submodel == "latency"])]

    def encode(self, rows: pd.DataFrame) -> Encoded:
        latency = self.slopes(rows, "latency")
        require_complete(
            rows, replace(self, latency=Design("latency", ())).hazard_columns, "strata or offset"
        )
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
        return Encoded(
            None if self.incidence is None else self.slopes(rows, "incidence"), latency, offset, stratum
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "incidence": None if self.incidence is None else design_to_json(self.incidence),
            "latency": design_to_json(self.latency),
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
            None if saved["incidence"] is None else design_from_json(saved["incidence"]),
            design_from_json(saved["latency"]),
            tuple(map(design_from_json, saved["offsets"])),
            tuple(
                design_from_json(s["design"]) if "design" in s else from_plain(s["column"])
                for s in saved["strata"]
            ),
            tuple(saved["stratum_labels"]),
            saved["kept"] and (tuple(saved["kept"][0]), tuple(saved["kept"][1])),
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
    complete = {name for name, holes in zip(simple, np.isnan(block).any(axis=0), strict=True) if not holes}
    masks = {name: is_missing(column(frame, name, role)) for name in names if name not in complete}
    return {name: mask for name, mask in masks.items() if mask.any()}


def require_complete(rows: pd.DataFrame, names: Collection[Hashable], role: str) -> None:
    for name, missing in missing_values(rows, names, role).items():
        raise ValueError(f"Column {name!r} is missing in {name_rows(rows.index, missing)}. Fill it in.")


def _parts(term: object) -> list[str]:
    """Of an interaction, in whatever order they were written."""
    return sorted(_squeezed(term).split(":"))


def _source(part: str, columns: Iterable[Hashable]) -> str:
    """The column in an expression such as ns(log(age), df=2), if there is just one."""
    if "(" not in part:
        return part
    code = re.sub(QUOTED, "", part)
    inside = [name for name in map(_squeezed, columns) if name in code]
    used = [name for name in inside if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(]|=[^=])", code)]
    return used[0] if len(used) == 1 else part


def _squeezed(term: object) -> str:
    return re.sub(r"[\s`]", "", str(term))


def _named(frame: pd.DataFrame, text: Any) -> Any:
    return text.strip("`") if isinstance(text, str) and text.strip("`") in frame.columns else text


def _label(value: object) -> str:
    """One spelling for 1, 1.0 and True, as a column's type may differ in new rows."""
    if isinstance(value, float | np.floating | bool | np.bool_):
        return repr(float(value) + 0.0).removesuffix(".0")
    return str(value).strip()
