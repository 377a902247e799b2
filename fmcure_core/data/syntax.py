"""The text of a formula, before formulaic reads it."""

import keyword
import re
from collections.abc import Collection, Hashable

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""


def quote_columns(formula: str, columns: Collection[Hashable]) -> str:
    """Puts backticks around column names with dots, spaces or hyphens, and ones that Python reserves."""
    awkward = [
        name
        for name in columns
        if isinstance(name, str)
        and re.fullmatch(r"(?![-/])[\w. /-]*[^\W\d][\w. /-]*(?<![-/])", name)
        and (not name.isidentifier() or keyword.iskeyword(name))
    ]
    if not awkward:
        return formula

    def quote(match: re.Match[str]) -> str:
        parts = [part.strip() for part in re.split("[-/]", match[2] or "")]
        if len(parts) > 1 and all(part in columns or part.isdigit() for part in parts):
            raise ValueError(
                f"In the formula {formula!r}, {match[2]!r} could be one column or an operation on others. "
                f"Write `{match[2]}` for the column, or put backticks around {parts[0]}."
            )
        return match[1] or f"`{match[2]}`"

    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    return re.sub(rf"({QUOTED})|(?<![\w.])({names})(?![\w.(])", quote, formula)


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
