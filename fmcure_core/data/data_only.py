"""Formulas that come from files are data: columns, literals, operators and the functions listed here."""

import re
import unicodedata

from fmcure_core.data.functions import FUNCTIONS, STATEFUL
from fmcure_core.data.syntax import INSTEAD, QUOTED, shown

_NUMPY = (
    "abs absolute arcsin arcsinh arctan cbrt ceil clip cos digitize exp expm1 floor isin log log10 log1p "
    "log2 logical_and logical_not logical_or max maximum mean median min minimum percentile power quantile "
    "round sign sin sqrt square std tan tanh where inf pi e"
)
ALLOWED = frozenset(
    {
        *FUNCTIONS,
        *STATEFUL,
        *("I", "C", "Q", "strata", "offset", "Treatment", "Sum", "Helmert", "Poly", "Diff"),
        *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "poly", "diff", "custom")),
        *(f"np.{name}" for name in _NUMPY.split()),
    }
)
METHODS = frozenset(
    {"abs", "astype", "between", "clip", "isin", "max", "mean", "median", "min", "quantile", "round", "std"}
)
# Inside a call or braces, where the text is Python's.
_CONSTRUCTS = {
    "a comprehension": r"\bfor\b.*\bin\b",
    "lambda": r"\blambda\b[^()]*:",
    "an assignment": r":=",
    "unpacking with *": r"[(\[{,]\s*\*",
    "indexing": r"(?:[\w)\]}]|\x00)\s*\[",
    "a call of something other than a listed function": r"(?:[)\]}]|\x00)\s*\(",
    "a prefixed or triple-quoted string": r"\w\x00|\x00\x00",
    "a comment, a backslash or a stray quote": r"[#\\'\"`]",
    "an argument named 'out', or with a leading _": r"\b(?:out|_\w*)\s*=(?!=)",
    "an attribute": r"[^\W\d]\w*\.\s+[^\W\d]|[)\]\x00]\s*\.\s",
}


def require_data_only(formula: object) -> None:
    """Works on the text alone, so that a file is refused before any data is read. Lists name columns only."""
    if isinstance(formula, str) and (fault := _fault(formula)):
        raise ValueError(
            f"The formula {shown(formula)} has {fault}. A formula in a file may hold only columns, literals, "
            "operators and the functions in docs/formulas.md. If that is a column's name, put it in "
            "backticks; otherwise make the column beforehand."
        )


def _fault(formula: str) -> str | None:
    if any("\\" in text and text[0] != "`" for text in re.findall(QUOTED, formula)):
        return "a backslash in a string"
    # Python reads look-alike letters as the plain ones.
    bare = unicodedata.normalize("NFKC", re.sub(QUOTED, "\x00", formula))
    if not re.search(r"[(\[{]", bare):
        return None
    depth = 0
    for match in re.finditer(r"([\w.]+)(\s*\()?|[][(){}]", bare):
        name, opening = match[1], match[2]
        # Outside all brackets, a space before one makes a name such as 'weight (kg)', and never a call.
        called = bool(opening) and (depth > 0 or opening == "(")
        if name and (depth or called) and not _allowed(name, called):
            return f"{name.lstrip('.')}()" if called else f"the attribute {name}"
        depth = max(depth + (match[0][-1] in "([{") - (match[0] in ")]}"), 0)
    return next((name for name, pattern in _CONSTRUCTS.items() if re.search(pattern, bare, re.DOTALL)), None)


def _allowed(name: str, called: bool) -> bool:
    root, *attributes = name.split(".")
    # R's functions that are not here get advice of their own, and are never run.
    if (
        name in ALLOWED
        or name in INSTEAD
        or name in ("and", "or", "not", ".")
        or re.fullmatch(r"[\d.]+(e\d*)?", name)
    ):
        return True
    if (root in ("np", "contr") and attributes) or any(each.startswith("_") for each in attributes):
        return False
    if called:
        return bool(attributes) and attributes[-1] in METHODS and (bool(root) or len(attributes) == 1)
    return bool(root)
