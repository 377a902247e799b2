"""The levels of a factor: slips among them, and new rows held to the fitted ones."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fmcure_core.arguments import first_few
from fmcure_core.cautions import Caution
from fmcure_core.io.columns import MISSING_MARKS, TRUTH_VALUES, name_rows
from fmcure_core.numerics.arrays import Ints

# Infinity, and a spreadsheet's errors such as #DIV/0!
_NOT_A_LEVEL = r"[+-]?inf(?:inity)?|#\S+[!?]"
# Such as (1.5) for a negative number, $12 and <0.5.
_DRESSED = r"[^\w\s]{1,2} ?\d[\d.,]*\)?"
_WITH_UNIT = r"-?[\d.,]+\s*[^\d\s]+"


def check_factor(values: pd.Series, declared: bool) -> None:
    """Refuses text that would make a factor by accident. `declared` says the user asked for one."""
    levels = pd.Series(values.unique()).astype(str)
    folded = levels.str.strip().str.casefold()
    if (twins := folded.duplicated(keep=False)).any():
        first = levels[folded == folded[twins].iloc[0]]
        raise ValueError(
            f"Column {values.name!r} has levels that differ only in letter case or spaces: "
            f"{', '.join(map(repr, first))}. Spell them one way, or rename them if they do differ."
        )
    numeric = np.isfinite(pd.to_numeric(folded, errors="coerce").astype(float))
    marks = folded.isin(MISSING_MARKS)
    # Levels such as 0, 1-2 and 3 are a factor, but a few stray words among numbers are more likely slips.
    stray = values.astype(str).isin(levels[~numeric]).sum()
    looks_numeric = (
        numeric.sum() > max(10, len(levels) / 2)
        or (numeric | folded.str.fullmatch(_DRESSED)).sum() > max(20, len(levels) / 2)
        or folded.str.fullmatch(_WITH_UNIT).sum() > max(20, len(levels) / 2)
        or (marks.any() and (numeric | marks).all())
        or (numeric.sum() > 1 and 0 < stray <= max(2, 0.03 * len(values)))
        or (numeric.any() and folded.str.fullmatch(_NOT_A_LEVEL).any())
    )
    if looks_numeric and not declared:
        if numeric.all():
            raise ValueError(
                f"Column {values.name!r} looks like numbers but is text, as under a row of units. "
                f"Convert it to numbers, or write C({values.name}) to use it as a factor."
            )
        culprit = levels[~numeric].iloc[0]
        raise ValueError(
            f"Column {values.name!r} looks like numbers but is text: it has {culprit!r} "
            f"({name_rows(values.index, (values.astype(str) == culprit).to_numpy())}). Convert it to "
            f"numbers, with missing values left empty, or write C({values.name}) to use it as a factor."
        )


def odd_levels(values: pd.Series) -> Iterator[Caution]:
    """Yields cautions on levels that may be typing slips, each of which is fitted as a term of its own."""
    text = values.astype(str)
    counts, usual, alike = text.value_counts(), dict[str, str](), set()
    for level in counts.index:
        if (first := usual.setdefault(_bare(level), level)) != level:
            alike.add(level)
            rows = name_rows(values.index, (text == level).to_numpy())
            finding = (
                f"Column {values.name!r} has the levels {first!r} and {level!r} ({rows}), which are "
                "fitted apart."
            )
            yield Caution("similar-labels", finding, "If they are the same, spell them one way.")
    if lone := sorted(set(counts.index[counts == 1]) - alike):
        yield Caution(
            "lone-level",
            f"Column {values.name!r} has only one row at {first_few(map(repr, lone), 5)} "
            f"({name_rows(values.index, text.isin(lone).to_numpy())}), too few to estimate an effect.",
            "Correct it if it is a slip, or merge it with another level.",
        )


def _bare(level: str) -> str:
    """Without the punctuation that carries no meaning. That of ER+, <5, 1.5 and 1-2 does."""
    level = re.sub(r"(?<=[^\W\d])[-\s_]+(?=\w)", "", level.casefold())
    return re.sub(r"[.,;:_\s](?!\d)|['\"`]", "", level)


def _as_numbers(label: object) -> tuple[object, ...]:
    # A date is written to a file without its time of day.
    parts = [part.removesuffix(" 00:00:00") for part in str(label).split(", ")]
    parts = [TRUTH_VALUES.get(part.casefold(), part) for part in parts]
    return tuple(float(part) if re.fullmatch(r"[+-]?\d+\.?\d*", part) else part for part in parts)


def places_of(values: Sequence[object], known: Sequence[object]) -> Ints:
    """-1 for an unknown value. A file with only the codes 01 and 02, of 01, 02 and X3, is read as numbers."""
    places = {each: place for place, each in enumerate(known)}
    spellings = Counter(map(_as_numbers, known))
    loose = {key: place for each, place in places.items() if spellings[key := _as_numbers(each)] == 1}
    return np.array(
        [places[v] if v in places else loose.get(_as_numbers(v), -1) for v in values], dtype=np.intp
    )


def as_levels(values: pd.Series, levels: pd.Series) -> pd.Series:
    """With the fitted type, since formulaic would take a plain 2 for a number where it fitted a category."""
    found = places_of(values.tolist(), levels.tolist())
    if (unknown := found < 0).any():
        raise ValueError(
            f"Column {values.name!r} has the level {values[unknown].tolist()[0]!r} "
            f"({name_rows(values.index, unknown)}), which the fit never saw. "
            f"Its levels are {sorted(levels.tolist(), key=str)}."
        )
    return levels.take(found).set_axis(values.index)
