"""Terms as the columns of a matrix. Formulaic chooses the contrasts and keeps the matrix at full rank."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.formula.expressions import Expression
from fmcure_core.formula.syntax import TooManyTerms
from fmcure_core.formula.terms import Part, Term
from fmcure_core.io.columns import name_rows
from fmcure_core.numerics.arrays import Floats


@dataclass(frozen=True)
class Memory:
    """What the fitted rows taught: each transform's state, and each factor's levels in order."""

    transforms: dict[str, Any] = field(default_factory=dict)
    categories: dict[str, list[Any]] = field(default_factory=dict)


class Coded(NamedTuple):
    #: Each term's columns, by name.
    blocks: list[dict[str, Floats]]
    references: dict[str, str]
    #: The values of the parts that are not factors: a row for each of the table's.
    numeric: dict[str, Any]


def code_terms(terms: Sequence[Term], table: pd.DataFrame, memory: Memory, most: int | None) -> Coded:
    """With `most`, the limit on columns, this fills `memory`. Without, it follows it."""
    from formulaic import ModelSpec
    from formulaic.formula import SimpleFormula
    from formulaic.parser import types

    columns = dict(table.items())
    values = {
        part.label: _value(part, columns, table.index, memory, most)
        for part in dict.fromkeys(part for term in terms for part in term)
        if not part.is_number
    }
    if most is not None:
        _limit(terms, values, most)

    def factor(part: Part) -> Any:
        return types.Factor(part.label, eval_method="literal" if part.is_number else "lookup")

    # The intercept's own name must not be that of a column.
    intercept = types.Term([types.Factor("1.000", eval_method="literal")])
    categorical = types.Factor.Kind.CATEGORICAL
    spec = ModelSpec(
        formula=SimpleFormula(
            [intercept, *(types.Term(map(factor, term)) for term in terms)], _ordering="none"
        ),
        na_action="ignore",
        output="numpy",
        encoder_state={
            name: (categorical, {"categories": found}) for name, found in memory.categories.items()
        },
    )
    matrix = spec.get_model_matrix(pd.DataFrame(index=table.index), context=values)
    spec, numbers = matrix.model_spec, iter(np.asarray(matrix, dtype=float).T)
    blocks = [{name: next(numbers) for name in each.columns} for each in spec.structure or ()]
    if most is not None:
        memory.categories.update(learnt_categories(spec))
    numeric = {label: _bare(value) for label, value in values.items() if label not in memory.categories}
    return Coded(blocks[1:], dict(reference_levels(spec)), numeric)


def learnt_categories(spec: Any) -> dict[str, list[Any]]:
    states = {name: state for name, (_, state) in spec.encoder_state.items()}
    return {name: list(state["categories"]) for name, state in states.items() if "categories" in state}


def reference_levels(spec: Any) -> Iterator[tuple[str, str]]:
    """Of the factors whose terms are contrasts with one level."""
    from formulaic.transforms.contrasts import TreatmentContrasts

    scoped = [each for term in spec.structure for scope in term.scoped_terms for each in scope.factors]
    for name in dict.fromkeys(each.factor.expr for each in scoped if each.reduced):
        coding = spec.encoder_state.get(name, (None, {}))[1].get("contrasts")
        if coding is not None and isinstance(coding.contrasts, TreatmentContrasts):
            yield name, str(coding.contrasts.get_drop_field(coding.levels, reduced_rank=False))


def _value(
    part: Part, table: Mapping[str, pd.Series], index: pd.Index, memory: Memory, most: int | None
) -> Any:
    if part.code is None:
        return table[part.label]
    value = Expression(part.code, table).evaluate(table, memory.transforms, most)
    if np.isscalar(value):
        raise ValueError(f"{part.label} is one value, not one for each row")
    if np.ndim(bare := _bare(value)) == 1 and pd.isna(bare).any() and _size(value)[1]:
        raise ValueError(f"{part.label} has no level in {name_rows(index, np.asarray(pd.isna(bare)))}")
    if type(value) is np.ndarray and value.dtype.kind in "OU" and value.ndim == 1:
        return pd.Series(value, index=index, dtype=object)
    return value


def _limit(terms: Sequence[Term], values: dict[str, Any], most: int) -> None:
    """Counts the fewest columns that the terms can have, before any is made."""
    sizes = {label: _size(value) for label, value in values.items()}
    total = 0
    for term in terms:
        parts = [sizes[part.label] for part in term if not part.is_number]
        cells = math.prod(size for size, _ in parts) - all(is_factor for _, is_factor in parts)
        if cells > most:
            raise TooManyTerms(cells, f" in {':'.join(part.label for part in term)}")
        total += math.prod(size - is_factor for size, is_factor in parts)
    if total > most:
        raise TooManyTerms(total)


def _bare(value: Any) -> Any:
    """Without formulaic's wrapping, and with a basis as a matrix."""
    value = getattr(value, "__wrapped__", value)
    return np.column_stack(list(value.values())) if isinstance(value, dict) else value


def _size(value: Any) -> tuple[int, bool]:
    """Its columns or levels, and whether they are levels."""
    metadata = getattr(value, "__formulaic_metadata__", None)
    value = _bare(value)
    if np.ndim(value) == 2:
        return np.shape(value)[1], False
    values = pd.Series(value)
    if values.dtype.kind not in "biuf" or (metadata is not None and metadata.kind.value == "categorical"):
        return values.nunique(), True
    return 1, False
