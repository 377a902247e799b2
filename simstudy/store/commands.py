"""Commands for the user to paste, in sh, cmd or PowerShell."""

import os
import re
import shlex
from collections.abc import Iterable


def pasteable(words: Iterable[str]) -> str:
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    """Double quotes mean the same in all three, unless they hold something that a shell expands."""
    if re.fullmatch(r"[\w+=:./-]+", word):
        return word
    if os.name == "nt":
        return '"' + re.sub(r'(\\*)("|$)', lambda match: 2 * match[1] + '\\"' * len(match[2]), word) + '"'
    return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'
