"""A submodel's terms: from a formula or a list of columns to a design matrix without an intercept."""

import keyword
import math
import re
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fmcure_core.data.columns import check_factor, column, is_number, name_rows, numbers
from fmcure_core.data.syntax import QUOTED, quote_columns, refuse_other_dialects
from fmcure_core.numerics.arrays import Floats

Terms = str | Iterable[Hashable] | None
MOST_TERMS = 300

_FUNCTIONS = {"sqrt": np.sqrt, "log1p": np.log1p, "log2": np.log2, "abs": np.abs}
# These act on each row alone, or remember what they learnt from the fitted rows.
_PORTABLE = {*_FUNCTIONS, "C", "I", "log", "log10", "exp", "center", "scale", "poly", "bs", "cr", "cc"}


@dataclass(frozen=True, eq=False)
class Design:
    submodel: str
    columns: tuple[Hashable, ...]
    #: None for plain numeric columns, which need no formula library.
    formula: str | None = None
    names: tuple[str, ...] = ()
    spec: Any = None
    #: Each factor's values, once each and with their fitted type.
    levels: dict[Hashable, pd.Series] = field(default_factory=dict)
    #: A term, such as I(age - age.mean()), whose value in a row hangs on the other rows.
    unportable: str | None = None

    @classmethod
    def parse(cls, terms: Terms, frame: pd.DataFrame, submodel: str) -> "Design":
        if terms is None or isinstance(terms, str):
            text = (terms or "").strip().removeprefix("~").strip()
            if text in frame.columns or text in ("", "1"):
                return cls.parse([] if text in ("", "1") else [text], frame, submodel)
            return cls._from_formula(quote_columns(text, frame.columns), frame, submodel)
        if not isinstance(terms, Iterable):
            raise ValueError(f"{submodel} must be a formula or a list of columns, not {terms!r}.")
        names = tuple(terms)
        columns = [] if _plain_numbers(frame, names) else [column(frame, name, submodel) for name in names]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"Column {twice!r} is listed twice in {submodel}. List it once.")
        if all(map(is_number, columns)):
            return cls(submodel, names)
        return cls(submodel, names, " + ".join(f"`{name}`" for name in names))

    @classmethod
    def _from_formula(cls, text: str, frame: pd.DataFrame, submodel: str) -> "Design":
        from formulaic import Formula

        refuse_other_dialects(text, submodel)
        with _blamed_on(submodel, text):
            terms = [str(term) for term in Formula(text)]
        if "1" not in terms and submodel == "incidence":
            raise ValueError(
                "The incidence model always has an intercept. Remove '0' or '- 1' from its formula."
            )
        # Names followed by a bracket, a dot or a lone '=' are functions, modules and arguments.
        found = re.findall(rf"({QUOTED})|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:[(.]|=[^=]))", text)
        used = [quoted[1:-1] if quoted else bare for quoted, bare in found if not quoted or quoted[0] == "`"]
        names = tuple(
            dict.fromkeys(name for name in used if name in frame.columns or not keyword.iskeyword(name))
        )
        for name in names:
            column(frame, name, submodel)
        return cls(submodel, names, text if "1" in terms else f"{text} + 1")

    def learn(self, frame: pd.DataFrame) -> tuple["Design", Floats]:
        """The matrix, and a design that encodes new rows the same way. The frame has no missing values."""
        if self.formula is None:
            self._limit(len(self.columns))
            learnt = replace(self, names=tuple(map(str, self.columns)))
            return learnt, learnt.encode(frame)

        from formulaic import Formula

        table = self._table(frame)
        levels = {}
        for name, values in table.items():
            declared = bool(re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", self.formula))
            if declared or not is_number(values):
                check_factor(values, declared or isinstance(values.dtype, pd.CategoricalDtype))
                levels[name] = values.drop_duplicates()
                if len(levels[name]) < 2:
                    raise ValueError(
                        f"Column {name!r} is constant (always {values.iloc[0]!r}). "
                        f"Remove it from {self.submodel}."
                    )
        with _blamed_on(self.submodel, self.formula):
            formula = Formula(self.formula)
        for term in formula:
            within = [name for name in levels if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", str(term))]
            self._limit(math.prod(len(levels[name]) - 1 for name in within), f" in {term}")
        with _blamed_on(self.submodel, self.formula):
            matrix = formula.get_model_matrix(table, context=_FUNCTIONS, na_action="ignore")
        self._limit(matrix.shape[1] - 1)
        learnt = replace(self, names=tuple(matrix.columns[1:]), spec=matrix.model_spec, levels=levels)
        values = learnt._finite(matrix, frame.index)
        return replace(learnt, unportable=learnt._find_unportable(table, values)), values

    def _find_unportable(self, table: pd.DataFrame, values: Floats) -> str | None:
        """Encodes a term's two most extreme rows alone, where any statistic of the column shows."""
        for place, name in enumerate(self.names):
            if set(re.findall(r"(\w+)\s*\(", name)) <= _PORTABLE:
                continue
            for row in (values[:, place].argmin(), values[:, place].argmax()):
                try:
                    if not np.isclose(self.encode(table.iloc[[row]])[0, place], values[row, place]):
                        return name
                except ValueError:
                    return name
        return None

    def encode(self, frame: pd.DataFrame) -> Floats:
        if self.formula is None:
            if _plain_numbers(frame, self.columns):
                matrix = frame.take([frame.columns.get_loc(name) for name in self.columns], axis=1).to_numpy(
                    float
                )
                if np.isfinite(matrix).all():
                    return matrix
            matrix = np.empty((len(self.columns), len(frame)))
            for row, name in zip(matrix, self.columns, strict=True):
                row[:] = numbers(column(frame, name, self.submodel))
            return matrix.T
        if self.unportable:
            raise ValueError(
                f"The {self.submodel} term {self.unportable!r} depends on the other rows, so it would mean "
                "something else in new ones. Refit with center(), scale() or a column made beforehand."
            )
        table = self._table(frame)
        for name, values in table.items():
            table[name] = _as_levels(values, self.levels[name]) if name in self.levels else numbers(values)
        with _blamed_on(self.submodel, self.formula):
            matrix = self.spec.get_model_matrix(table, context=_FUNCTIONS)
        return self._finite(matrix, frame.index)

    def _table(self, frame: pd.DataFrame) -> pd.DataFrame:
        table = {}
        for name in self.columns:
            values = column(frame, name, self.submodel).infer_objects()
            if isinstance(values.dtype, pd.CategoricalDtype):
                values = values.cat.remove_unused_categories()
            elif values.dtype.kind in "iu":
                # Whole numbers keep their look as levels; narrow types would overflow in a product.
                values = values.astype(np.int64)
            elif values.dtype.kind in "bfmMc":
                values = pd.Series(numbers(values), index=frame.index)
            else:
                values = values.astype(str).astype(object)
            table[str(name)] = values
        return pd.DataFrame(table, index=frame.index)

    def _finite(self, matrix: pd.DataFrame, index: pd.Index) -> Floats:
        values = np.asarray(matrix, dtype=float)[:, 1:]
        for name, finite in zip(self.names, np.isfinite(values).T, strict=True):
            if not finite.all():
                raise ValueError(
                    f"The {self.submodel} term {name!r} is not finite in {name_rows(index, ~finite)}. "
                    "Check what the transform is given there."
                )
        return values

    def _limit(self, count: int, where: str = "") -> None:
        if count > MOST_TERMS:
            raise ValueError(
                f"{self.submodel} would have {count:,} terms{where}; the limit is {MOST_TERMS}. "
                "Is an id or a measurement being read as a factor?"
            )


def _as_levels(values: pd.Series, levels: pd.Series) -> pd.Series:
    """With the fitted type, since formulaic would take a plain 2 for a number where it fitted a category."""
    places = {level: place for place, level in enumerate(levels.tolist())}
    found = np.array([places.get(value, -1) for value in values.tolist()], dtype=np.intp)
    if (unknown := found < 0).any():
        raise ValueError(
            f"Column {values.name!r} has the level {values[unknown].tolist()[0]!r} "
            f"({name_rows(values.index, unknown)}), which the fit never saw. "
            f"Its levels are {sorted(places, key=str)}."
        )
    return levels.take(found).set_axis(values.index)


def _plain_numbers(frame: pd.DataFrame, names: tuple[Hashable, ...]) -> bool:
    """Whether the columns can be read in one go. Fetching each costs a tenth of a small fit's time."""
    types = dict(zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True))
    found = [types.get(name) if isinstance(name, Hashable) else None for name in names]
    return len(types) == frame.shape[1] and all(
        isinstance(each, np.dtype) and each.kind in "biuf" for each in found
    )


@contextmanager
def _blamed_on(submodel: str, formula: str) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning

    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            # Values left out of C(x, levels=...) would otherwise join the reference level.
            warnings.filterwarnings("error", category=DataMismatchWarning)
            yield
    except DataMismatchWarning as error:
        raise ValueError(
            f"The {submodel} formula {formula!r} lists fewer levels than the data has. "
            "List them all, or leave out those rows."
        ) from error
    except Exception as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().split("\n")[0]
        raise ValueError(f"The {submodel} formula {formula!r} cannot be used: {reason}") from error
