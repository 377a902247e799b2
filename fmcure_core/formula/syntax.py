"""The text of a formula: column names that need quoting, and R's habits that need another spelling."""

import keyword
import re
from collections.abc import Collection, Hashable

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""

_IN_LATENCY = "belongs at the top level of the latency formula, as in 'age + {}'"
_SUBJECT = "is not a term here. For a frailty, name the column of ids in subject"
_FACTOR = "needs a factor written as C(stage)"
_SPLINE = "has no penalized or restricted form here. Write ns(age, df=4) or bs(age, df=4)"
#: What to write in place of R's functions.
INSTEAD = {
    "cluster": "must be a term of its own, as in x + cluster(centre)",
    "strata": _IN_LATENCY.format("strata(centre)"),
    "offset": _IN_LATENCY.format("offset(log_dose)"),
    **dict.fromkeys(("frailty", "frailty.gaussian", "frailty.gamma"), _SUBJECT),
    **dict.fromkeys(("factor", "as.factor", "ordered", "as.ordered", "as.character"), _FACTOR),
    "relevel": "needs a reference level set as C(stage, contr.treatment('II'))",
    "interaction": "needs an interaction written as a:b",
    **dict.fromkeys(("pspline", "rcs", "s", "te"), _SPLINE),
    "tt": "asks for an effect that changes with time, which this model does not have",
    "Surv": "is not needed: name the columns in time and event, and give a right-hand side only",
    "is.na": "would never be true, as rows with missing values are dropped. Make such a column beforehand",
}


#: And in place of its operators. Each completes the sentence 'The formula ...'.
OPERATORS_INSTEAD = {
    "^": "needs a power written as I(age**2)",
    "%in%": "needs membership written as I(stage.isin(['II', 'III']))",
    "%/%": "needs a whole quotient written as a // b",
    "%%": "needs a remainder written as a % b",
    "$": "needs a column named by itself, without its table and '$'",
}


def quote_columns(formula: str, columns: Collection[Hashable]) -> str:
    """Puts backticks around column names with dots, spaces or hyphens, and ones that Python reserves."""
    awkward = {
        name
        for name in columns
        if isinstance(name, str)
        and (not name.isidentifier() or keyword.iskeyword(name))
        and re.fullmatch(r"(?![-/])(?=.*[^\W\d])[\w. /-]+(?<![-/])", name)
    }
    if not awkward:
        return formula
    lengths = sorted(set(map(len, awkward)), reverse=True)
    ending = re.compile(r"(?![\w.(])|\.\w+\(")
    pieces, done = [], 0
    for match in re.finditer(rf"({QUOTED})|(?<![\w.])[\w. ]", formula):
        if match[1] or (at := match.start()) < done:
            continue
        names = (formula[at : at + length] for length in lengths)
        name = next((name for name in names if name in awkward and ending.match(formula, at + len(name))), "")
        if not name:
            continue
        parts = [part.strip() for part in re.split("[-/]", name)]
        if len(parts) > 1 and all(part in columns or part.isdigit() for part in parts):
            raise ValueError(
                f"In the formula {shown(formula)}, {name!r} could be one column or an operation on others. "
                f"Write `{name}` for the column, or put backticks around {parts[0]}."
            )
        pieces += [formula[done:at], f"`{name}`"]
        done = at + len(name)
    return "".join(pieces) + formula[done:]


def shown(formula: str) -> str:
    return repr(formula if len(formula) <= 200 else formula[:200] + "...")


def possible_names(formula: str) -> list[str]:
    """Returns what may be columns' names, to find the header of a file that has not yet been read.

    A formula cannot be parsed until its columns are known, as their names may hold spaces.
    """
    bare = re.sub(rf"{QUOTED}|(?<![\w.])[\w.]+(?:\(|\s*=(?!=))", ",", formula)
    return re.findall(r"`([^`]*)`", formula) + re.findall(r"[^\W\d][\w. ]*(?<! )", bare)


class TooManyTerms(Exception):
    pass
