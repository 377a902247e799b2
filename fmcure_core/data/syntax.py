"""The text of a formula, before formulaic reads it."""

import keyword
import re
from collections.abc import Hashable, Iterable

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""


def quote_columns(formula: str, columns: Iterable[Hashable]) -> str:
    """Puts backticks around column names with dots or spaces, and ones that Python reserves."""
    awkward = [
        name
        for name in columns
        if isinstance(name, str)
        and re.fullmatch(r"[\w. ]*[^\W\d][\w. ]*", name)
        and (not name.isidentifier() or keyword.iskeyword(name))
    ]
    if not awkward:
        return formula
    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    return re.sub(rf"({QUOTED})|(?<![\w.])({names})(?![\w.(])", lambda m: m[1] or f"`{m[2]}`", formula)


def refuse_other_dialects(formula: str, submodel: str) -> None:
    """Names the habits from R that formulaic would misread, or refuse obscurely."""
    whole = outside = re.sub(QUOTED, "x", formula)
    # What is inside a call or braces is Python, and the rest is the formula's own language.
    inner = r"(?<=\w)\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\}"
    while (shorter := re.sub(inner, "", outside)) != outside:
        outside = shorter
    faults = {
        "must be a right-hand side only, like 'age + sex'": "~" in outside,
        "cannot hold '|'. For a frailty, name the column of ids in subject": "|" in outside,
        "needs a power written as I(age**2)": whole.count("^") > outside.count("^")
        or re.search(r"\w\s*(\^|\*\*)", outside),
        "needs a factor written as C(stage)": re.search(r"\bfactor\(", whole),
    }
    for advice, found in faults.items():
        if found:
            raise ValueError(f"The {submodel} formula {formula!r} {advice}.")
