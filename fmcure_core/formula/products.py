"""What a product of terms means, which hangs on the values of its parts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fmcure_core.cautions import Caution
from fmcure_core.formula.terms import Term

# A mean within this many standard deviations of zero counts as centred.
_CENTRED = 0.25


def unlike_r(terms: Sequence[Term], numeric: Mapping[str, Any]) -> Iterator[Caution]:
    """R makes a logical a factor, which differs from 0 and 1 only where the term without it is absent."""
    present = set(map(frozenset, terms))
    for term in (term for term in terms if len(term) > 1):
        for part in term:
            is_logical = part.label in numeric and np.asarray(numeric[part.label]).dtype == bool
            if is_logical and frozenset(term) - {part} not in present:
                yield Caution(
                    "logical-product",
                    f"In {':'.join(each.label for each in term)}, {part.label} counts as 0 or 1, so the term "
                    "acts only where it is true.",
                    f"For one in each group, as in R, write C({part.label}).",
                )


def is_off_centre(term: Term, numeric: Mapping[str, Any]) -> bool:
    """Whether it is a product, such as arm:age, with a part whose zero lies far from its values."""
    parts = [numeric[part.label] for part in term if part.label in numeric] if len(term) > 1 else []
    return any(
        not np.isin(values, (0, 1)).all() and abs(values.mean()) >= _CENTRED * values.std()
        for part in parts
        for values in np.atleast_2d(np.asarray(part, dtype=float).T)
    )
