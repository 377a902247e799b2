"""A submodel's terms: from a formula or a list of columns to a design matrix without an intercept."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from fmcure_core.cautions import Caution, DataWarning, warn
from fmcure_core.formula.coding import Coded, Memory, code_terms
from fmcure_core.formula.data_only import FromFile, require_data_only
from fmcure_core.formula.expressions import Expression
from fmcure_core.formula.functions import ROW_WISE, STATEFUL
from fmcure_core.formula.inputs import formula_table, not_plain_numbers, numeric_matrix
from fmcure_core.formula.labels import Column, describe_column, term_name
from fmcure_core.formula.levels import as_levels, check_factor, odd_levels
from fmcure_core.formula.products import is_off_centre, unlike_r
from fmcure_core.formula.syntax import TooManyTerms, quote_columns, shown
from fmcure_core.formula.terms import Formula, Part, Term
from fmcure_core.io.columns import column, is_number, name_rows, numbers_or_logicals, plain
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.submodels import SUBMODELS

Terms = str | Iterable[Hashable] | None
MOST_TERMS = 300

_PORTABLE = {*ROW_WISE, *STATEFUL, "C", "I"}


#: In the latency formula these mean what the options of the same names do.
_SPECIALS = {"latency": ("strata", "offset", "cluster"), "incidence": ("cluster",), "death": ("cluster",)}


@dataclass(frozen=True, eq=False)
class Design:
    submodel: str
    columns: tuple[Hashable, ...]
    #: None for a list of numeric columns.
    formula: str | None = None
    names: tuple[str, ...] = ()
    #: Formulaic's record of the encoding, in fits pickled by the first release.
    spec: Any = None
    #: Each factor's values, once each and with their fitted type.
    levels: dict[Hashable, pd.Series] = field(default_factory=dict)
    #: A term, such as I(age - age.mean()), whose value in a row hangs on the other rows.
    unportable: str | None = None
    most: int = MOST_TERMS
    terms: tuple[Term, ...] = ()
    #: Each term's number of columns.
    widths: tuple[int, ...] = ()
    memory: Memory | None = None
    reference_pairs: tuple[tuple[str, str], ...] = ()
    cautions: tuple[Caution, ...] = ()
    #: The formula's strata() and offset() terms.
    specials: tuple[Part, ...] = ()
    #: The columns of products such as arm:age, with a part that is far from zero. It is not saved.
    off_centre: tuple[str, ...] = ()

    @classmethod
    def parse(
        cls,
        terms: Terms,
        frame: pd.DataFrame,
        submodel: str,
        reserved: Collection[Hashable] = (),
        most: int = MOST_TERMS,
    ) -> "Design":
        """In a formula, `.` is every column but the `reserved` ones. `most` limits the matrix's columns."""
        if terms is None or isinstance(terms, str):
            text = (terms or "").strip().removeprefix("~").strip()
            if text not in frame.columns and text not in ("", "1"):
                return cls(submodel, (), text, most=most)._expanded(
                    frame, reserved, isinstance(terms, FromFile)
                )
            terms = [] if text in ("", "1") else [text]
        if not isinstance(terms, Iterable):
            raise ValueError(f"{submodel} must be a formula or a list of columns, not {terms!r}.")
        names = tuple(terms)
        others = [plain(column(frame, name, submodel)) for name in not_plain_numbers(frame, names)]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"Column {twice[0]!r} is listed twice in {submodel}. List it once.")
        design = cls(submodel, names, most=most, terms=tuple((Part(str(name)),) for name in names))
        design._limit(len(names))
        if all(map(is_number, others)):
            return design
        return replace(design, formula=" + ".join(f"`{name}`" for name in names))

    def _expanded(self, frame: pd.DataFrame, reserved: Collection[Hashable], data_only: bool) -> "Design":
        by_text, left_out = {str(name): name for name in frame.columns.tolist()}, set(reserved)
        text = quote_columns(str(self.formula), by_text)
        design = replace(self, formula=text)
        try:
            dot = [key for key, name in by_text.items() if name not in left_out]
            found = Formula(text, dot, self.most, _SPECIALS.get(self.submodel, ()))
            if data_only:
                require_data_only([*found.named, *found.specials])
        except TooManyTerms:
            raise self._too_many() from None
        except RecursionError:
            raise ValueError(f"The {self.submodel} formula {shown(text)} has too many brackets.") from None
        except ValueError as error:
            raise ValueError(f"The {self.submodel} formula {shown(self.formula or '')} {error}.") from None
        if not found.has_intercept and not getattr(SUBMODELS.get(self.submodel), "is_hazard", True):
            raise ValueError(
                "The incidence model always has an intercept. Remove '0' or '- 1' from its formula."
            )
        self._limit(len(found.terms))
        with design._blamed():
            for first, *rest in found.terms:
                if not rest and first.function in ("cr", "cs", "cc") and "constraints" not in first.label:
                    raise ValueError(
                        f"the columns of {first.label} add up to 1, which repeats the intercept or the "
                        f"baseline hazard. Write {first.label[:-1]}, constraints='center'), or use ns()."
                    )
            used = read_by((part for term in found.terms for part in term), by_text)
            named = read_by(found.named, by_text)
        for name in not_plain_numbers(frame, [by_text.get(name, name) for name in named | used]):
            column(frame, name, self.submodel)
        # What is taken away from `.` is often a note or an id, whose gaps should not cost rows.
        columns = tuple(by_text[name] for name in (used if found.has_dot else named))
        return replace(design, columns=columns, terms=tuple(found.terms), specials=tuple(found.specials))

    @cached_property
    def groups(self) -> dict[str, tuple[int, ...]]:
        """Each term, as a user would name it, and its columns in the matrix."""
        if self.formula is None:
            return {name: (place,) for place, name in enumerate(self.names)}
        ends = np.cumsum(self.widths).tolist()
        return {
            term_name(term): tuple(range(end - width, end))
            for term, width, end in zip(self.terms, self.widths, ends, strict=True)
        }

    @property
    def products(self) -> list[int]:
        """The columns of the terms that have several parts."""
        terms = zip(self.terms, self.groups.values(), strict=True)
        return [place for term, places in terms if len(term) > 1 for place in places]

    @property
    def learnt_terms(self) -> list[str]:
        """Those whose columns depend on the fitted rows, as a spline's do."""
        return [name for term, name in zip(self.terms, self.groups, strict=True) if _calls(term) & STATEFUL]

    @cached_property
    def references(self) -> dict[str, str]:
        """Each factor's reference level, by the label of its part."""
        return dict(self.reference_pairs)

    @cached_property
    def variables(self) -> dict[str, str]:
        """What each factor is called: C(stage, ...) is stage, unless that would name two."""
        names = {
            part.label: part.variable for term in self.terms for part in term if part.label in self.references
        }
        counts = Counter(names.values())
        return {label: name if counts[name] == 1 else label for label, name in names.items()}

    @cached_property
    def coded(self) -> tuple[Column, ...]:
        """Each column of the matrix, with its term, its levels and its label."""
        known, columns = set(map(str, self.columns)), []
        for term, places in zip(self.terms, self.groups.values(), strict=True):
            sources = tuple(read_by(term, known))
            for name in (self.names[place] for place in places):
                columns.append(describe_column(name, term, sources, self.variables, self.references))
        return tuple(columns)

    def learn(self, frame: pd.DataFrame) -> tuple["Design", Floats]:
        """The matrix, and a design that encodes new rows the same way. The frame has no missing values."""
        if self.formula is None:
            learnt = replace(self, names=tuple(map(str, self.columns)))
            return learnt, learnt.encode(frame)
        design = replace(self, spec=None, memory=Memory())
        codes = {part.code for term in design.terms for part in term if part.code}
        declared = {name for code in codes for name in Expression(code, set(map(str, self.columns))).factors}
        others = set(not_plain_numbers(frame, self.columns))
        checked = [name for name in self.columns if name in others or name in declared]
        table = formula_table(frame, checked, self.submodel)
        levels = {}
        for name, values in table.items():
            if name in declared or not is_number(values):
                check_factor(values, name in declared or isinstance(values.dtype, pd.CategoricalDtype))
                levels[name] = values.drop_duplicates().reset_index(drop=True)
                if len(levels[name]) < 2:
                    raise ValueError(
                        f"Column {name!r} is constant (always {values.iloc[0]!r}). "
                        f"Remove it from {self.submodel}."
                    )
        design = replace(design, levels=levels)
        blocks, references, numeric = design._blocks(frame, learning=True)
        names = tuple(name for block in blocks for name in block)
        self._limit(len(names))
        coded = {part.label for term in design.terms for part in term if part.code is None} | declared
        cautions = [each for name in levels if name in coded for each in odd_levels(table[name])]
        # The table holds logicals as floats, so a column's own type is taken from the frame.
        numeric |= {str(name): plain(frame[name]) for name in self.columns if str(name) in numeric}
        cautions += unlike_r(design.terms, numeric)
        products = zip(design.terms, blocks, strict=True)
        design = replace(
            design,
            names=names,
            widths=tuple(map(len, blocks)),
            reference_pairs=tuple(references.items()),
            cautions=tuple(cautions),
            off_centre=tuple(name for term, own in products if is_off_centre(term, numeric) for name in own),
        )
        matrix = design._finite([each for block in blocks for each in block.values()], frame.index)
        return replace(design, unportable=design._find_unportable(frame, matrix)), matrix

    def encode(self, frame: pd.DataFrame) -> Floats:
        if self.formula is None:
            return numeric_matrix(frame, self.columns, self.submodel)
        if self.unportable:
            raise ValueError(
                f"The {self.submodel} term {self.unportable!r} depends on the other rows, so it would mean "
                "something else in new ones. Refit with center(), scale() or a column made beforehand."
            )
        if self.spec is not None:
            table = self._as_fitted(formula_table(frame, self.columns, self.submodel))
            with self._blamed():
                matrix = self.spec.get_model_matrix(table, context=ROW_WISE)
            return self._finite(list(np.asarray(matrix, dtype=float).T[1:]), frame.index)
        blocks, _, _ = self._blocks(frame, learning=False)
        if tuple(name for block in blocks for name in block) != self.names:
            raise ValueError(f"The new rows do not give the {self.submodel} terms that were fitted.")
        return self._finite([each for block in blocks for each in block.values()], frame.index)

    def _blocks(self, frame: pd.DataFrame, learning: bool) -> Coded:
        """Numeric columns that stand alone are read in one go, so that thousands of them are quick."""
        by_text = {str(name): name for name in self.columns}
        crossed = {part for term in self.terms if len(term) > 1 for part in term}
        alone = [
            term[0].label
            for term in self.terms
            if term[0] not in crossed and term[0].code is None and term[0].label not in self.levels
        ]
        matrix = numeric_matrix(frame, [by_text[name] for name in alone], self.submodel)
        blocks: dict[Term, dict[str, Floats]] = {
            (Part(name),): {name: values} for name, values in zip(alone, matrix.T, strict=True)
        }
        rest, coded = [term for term in self.terms if term not in blocks], Coded([], {}, {})
        if rest:
            needed = read_by((part for term in rest for part in term), by_text)
            table = formula_table(frame, [by_text[name] for name in needed], self.submodel)
            table = table if learning else self._as_fitted(table)
            with self._blamed():
                coded = code_terms(rest, table, self.memory or Memory(), self.most if learning else None)
            blocks |= zip(rest, coded.blocks, strict=True)
        return coded._replace(blocks=[blocks[term] for term in self.terms])

    def _find_unportable(self, frame: pd.DataFrame, values: Floats) -> str | None:
        """Encodes a term's two most extreme rows alone, where any statistic of the column shows."""
        for term, places in zip(self.terms, self.groups.values(), strict=True):
            if _calls(term) <= _PORTABLE:
                continue
            for place in places:
                for row in (values[:, place].argmin(), values[:, place].argmax()):
                    try:
                        if not np.isclose(self.encode(frame.iloc[[row]])[0, place], values[row, place]):
                            return self.names[place]
                    except ValueError:
                        return self.names[place]
        return None

    def _as_fitted(self, table: pd.DataFrame) -> pd.DataFrame:
        for name, values in table.items():
            is_factor = name in self.levels
            table[name] = as_levels(values, self.levels[name]) if is_factor else numbers_or_logicals(values)
        return table

    def _finite(self, columns: list[Floats], index: pd.Index) -> Floats:
        values = np.array(columns, dtype=float).reshape(len(columns), len(index))
        for place in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
            raise ValueError(
                f"The {self.submodel} term {self.names[place]!r} is not finite in "
                f"{name_rows(index, ~np.isfinite(values[place]))}. Check what the transform is given there."
            )
        return values.T

    def _limit(self, count: int) -> None:
        if count > self.most:
            raise self._too_many(count)

    def _too_many(self, count: int | None = None, where: str = "") -> ValueError:
        size = f"more than {self.most:,}" if count is None else f"{count:,}"
        wide = " To choose among more, use fm.select (`fmcure select`)." if self.most == MOST_TERMS else ""
        return ValueError(
            f"{self.submodel} would have {size} terms{where}; the limit is {self.most:,}. "
            f"Is an id or a measurement being read as a factor?{wide}"
        )

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        formula = f"The {self.submodel} formula {shown(self.formula or '')}"
        try:
            with warnings.catch_warnings(action="ignore", record=True) as said, np.errstate(all="ignore"):
                warnings.simplefilter("always", DataWarning)
                # Values left out of C(x, levels=...) would otherwise join the reference level.
                warnings.filterwarnings("error", message="Data has categories outside")
                yield
        except TooManyTerms as error:
            raise self._too_many(*error.args) from None
        except Warning as error:
            raise ValueError(
                f"{formula} lists fewer levels than the data has. List them all, or leave out those rows."
            ) from error
        except Exception as error:
            reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().split("\n")[0].rstrip(".")
            raise ValueError(f"{formula} cannot be used: {reason}.") from error
        warn(*dict.fromkeys(cast(DataWarning, each.message).args[0] for each in said))


def read_by(parts: Iterable[Part], columns: Collection[str]) -> dict[str, None]:
    """Returns the names of the columns that the parts read, in order."""
    return dict.fromkeys(name for part in dict.fromkeys(parts) for name in part.reads(columns))


def _calls(term: Term) -> set[str]:
    return {name for part in term for name in part.calls}
