"""strata() and offset() in a latency formula, which mean what the options of those names do."""

import re
from collections.abc import Iterator

_CALL = re.compile(r"(strata|offset)\s*\((.*)\)", re.DOTALL)
_TOKEN = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"|.", re.DOTALL)


def take_specials(formula: str) -> tuple[str, list[str], list[str]]:
    """The rest of the formula, the arguments of its strata() terms, and those of its offset() terms."""
    rest, found = [], {"strata": list[str](), "offset": list[str]()}
    for term in _split(formula.strip().removeprefix("~"), "+"):
        first, *removed = _split(term, "-")
        call = _CALL.fullmatch(first)
        # In strata(a):strata(b) the outer brackets do not belong together. Design refuses what is left.
        if call and len(list(_split(first, ":*/"))) == 1:
            found[call[1]] += _split(call[2], ",") if call[1] == "strata" else [call[2].strip()]
            rest += [" - ".join(["1", *removed])] * bool(removed)
        else:
            rest.append(term)
    if not any(found.values()):
        return formula, [], []
    return " + ".join(rest), found["strata"], found["offset"]


def _split(text: str, marks: str) -> Iterator[str]:
    """At the marks that are outside all brackets and quotes."""
    depth, part = 0, ""
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token in marks and not depth:
            yield part.strip()
            part = ""
        else:
            part += token
    yield part.strip()
