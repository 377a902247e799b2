"""What each column of a design matrix stands for. This is the one place that reads formulaic's names."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from fmcure_core.formula.terms import Term

_TIMES = " \N{MULTIPLICATION SIGN} "


class Column(NamedTuple):
    """One column of a design matrix."""

    name: str
    term: str
    #: The columns of the table that it is made from.
    sources: tuple[str, ...]
    #: For each factor in it, the level that it sets against the reference.
    levels: dict[str, str]
    #: For a reader, such as "stage: III vs I".
    label: str


def describe_column(
    name: str,
    term: Term,
    sources: tuple[str, ...],
    variables: Mapping[str, str],
    references: Mapping[str, str],
) -> Column:
    """Describes one of a term's columns. The mappings give each factor's name and its reference level."""
    title = term_name(term)
    if name == title:
        return Column(name, title, sources, {}, _TIMES.join(part.label for part in term))
    pattern = ":".join(rf"({re.escape(part.label)}(?:\[T\.(.*)\]|\[.*\])?)" for part in term)
    match = re.fullmatch(pattern, name, re.DOTALL)
    if match is None:
        return Column(name, title, sources, {}, name)
    levels, words = {}, []
    for part, piece, level in zip(term, match.groups()[::2], match.groups()[1::2], strict=True):
        if level is not None and part.label in references:
            levels[variables[part.label]] = level
            piece = f"{variables[part.label]}: {level} vs {references[part.label]}"
        words.append(piece)
    return Column(name, title, sources, levels, _TIMES.join(words) or name)


def term_name(term: Term) -> str:
    """Returns the term as a user would name it, such as arm:age."""
    return ":".join(part.label for part in term)
