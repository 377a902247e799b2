"""R's serialization format, as in .rds and .RData files. Code and environments are only stepped over."""

import codecs
import io
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fmcure_core.io.archives import MOST_BYTES

MISSING_INTEGER = -(2**31)
# R's numbers for the types of its objects, and its flags.
_LOGICAL, _INTEGER, _REAL, _COMPLEX, _TEXT, _TEXTS, _RAW = 10, 13, 14, 15, 9, 16, 24
_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK, _S4, _COMPACT, _REF = 1, 4, 22, 23, 25, 238, 255
_PAIRS, _BUILT_IN, _LISTS, _PACKAGES = (2, 3, 5, 6, 17), (7, 8), (19, 20), (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)
_BYTECODE, _SEEN, _REPEATED, _CALLS, _CALLS_WITH_ATTRIBUTES = 21, 243, 244, (2, 6), (239, 240)
_HAS_ATTRIBUTES, _HAS_NAME, _IS_LATIN1, _IS_UTF8 = 2**9, 2**10, 2**14, 2**15
_NUMBERS = {_LOGICAL: ("logical", ">i4"), _INTEGER: ("integer", ">i4"), _REAL: ("real", ">f8")}


class RObject(NamedTuple):
    #: logical, integer, real, text, list, pairs (of a name and an object), or other.
    kind: str
    values: Any
    attributes: dict[str, "RObject"]

    def get(self, attribute: str) -> Any:
        """Returns an attribute's values, which are none if it is absent."""
        return self.attributes[attribute].values if attribute in self.attributes else []


_NOTHING = RObject("other", [], {})


class Reader:
    """Reads the one object of a file, in binary or in ASCII. A workspace is a list of pairs."""

    def __init__(self, content: bytes, encoding: str | None) -> None:
        self._file = io.BytesIO(content)
        if content.startswith(b"RD"):
            self._file.readline()
        self._is_ascii = self._file.readline().startswith(b"A")
        self._references: list[Any] = []
        version = self._array(">i4", 3)[0]
        native = self._bytes(self._integer()).decode() if version == 3 else "utf-8"
        self._encodings = [codecs.lookup(encoding).name if encoding else native, "utf-8"]

    def read(self, flags: int | None = None) -> Any:
        """Returns the next object. A name or a single text comes as a str, or None if it is missing."""
        flags = self._integer() if flags is None else flags
        code, kind, values = flags & 255, "other", []
        if code in _CONSTANTS:
            return _NOTHING
        if code == _REF:
            return self._references[(flags >> 8 or self._integer()) - 1]
        if code in _PAIRS:
            return self._pairs(flags)
        if code == _COMPACT:
            return _expanded(self.read(), self.read(), dict(self.read().values))
        if code == _TEXT:
            return self._text(flags)
        if code == _SYMBOL:
            self._references.append(self.read())
            return self._references[-1]
        if code in (_ENVIRONMENT, _POINTER, _WEAK, *_PACKAGES):
            self._references.append(_NOTHING)
            if code not in (_POINTER, _WEAK):
                self._integer()
            parts = self._integer() if code in _PACKAGES else {_ENVIRONMENT: 4, _POINTER: 2, _WEAK: 0}[code]
            for _ in range(parts):
                self.read()
        elif code in _NUMBERS:
            kind, values = _NUMBERS[code][0], self._array(_NUMBERS[code][1], self._integer())
        elif code in (_TEXTS, *_LISTS):
            kind, values = "text" if code == _TEXTS else "list", [self.read() for _ in range(self._integer())]
        elif code == _COMPLEX:
            self._array(">f8", 2 * self._integer())
        elif code == _RAW and self._is_ascii:
            self._lines(self._integer())
        elif code in (_RAW, *_BUILT_IN):
            self._bytes(self._integer())
        elif code == _BYTECODE:
            self._integer()
            self._skip_bytecode()
        elif code != _S4:
            raise ValueError(f"an object has the unknown type {code}")
        return RObject(kind, values, dict(self.read().values) if flags & _HAS_ATTRIBUTES else {})

    def _pairs(self, flags: int) -> RObject:
        """In a loop, as a workspace may hold more objects than Python can nest calls."""
        pairs = []
        while flags & 255 in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.read()
            pairs.append((self.read() if flags & _HAS_NAME else None, self.read()))
            flags = self._integer()
        if (last := self.read(flags)) is not _NOTHING:
            pairs.append((None, last))
        return RObject("pairs", pairs, {})

    def _skip_bytecode(self) -> None:
        self.read()
        for _ in range(self._integer()):
            pending = 1
            while pending:
                code, pending = self._integer(), pending - 1
                if code == _REPEATED:
                    code = self._array(">i4", 2)[1]
                if code == _BYTECODE:
                    self._skip_bytecode()
                elif code == _SEEN:
                    self._integer()
                else:
                    self.read()
                if code in _CALLS_WITH_ATTRIBUTES:
                    self.read()
                if code in _CALLS + _CALLS_WITH_ATTRIBUTES:
                    pending += 2

    def _text(self, flags: int) -> str | None:
        if (length := self._integer()) < 0:
            return None
        text, is_utf8, is_latin1 = self._bytes(length), flags & _IS_UTF8, flags & _IS_LATIN1
        for encoding in ["utf-8"] if is_utf8 else [] if is_latin1 else self._encodings:
            with suppress(UnicodeError, LookupError):
                return text.decode(encoding)
        return text.decode("cp1252", errors="backslashreplace")

    def _integer(self) -> int:
        return (
            int(self._array(">i4", 1)[0]) if self._is_ascii else int.from_bytes(self._bytes(4), signed=True)
        )

    def _array(self, dtype: str, count: int) -> Any:
        if not self._is_ascii:
            return np.frombuffer(self._bytes(count * int(dtype[2])), dtype).astype(dtype[1:])
        missing, words = np.nan if dtype == ">f8" else MISSING_INTEGER, map(bytes.decode, self._lines(count))
        numbers = [missing if w == "NA" else float.fromhex(w) if "x" in w else float(w) for w in words]
        return np.array(numbers).astype(dtype[1:])

    def _bytes(self, count: int) -> bytes:
        if self._is_ascii:
            # Python knows all of R's escapes but that of a question mark.
            return self._lines(1)[0].replace(rb"\?", b"?").decode("unicode_escape").encode("latin1")
        if len(found := self._file.read(count)) != count:
            raise ValueError("it is cut short")
        return found

    def _lines(self, count: int) -> list[bytes]:
        lines = [line.rstrip(b"\r\n") for _, line in zip(range(count), self._file, strict=False)]
        if len(lines) != count:
            raise ValueError("it is cut short")
        return lines


def _expanded(about: RObject, state: RObject, attributes: dict[str, RObject]) -> RObject:
    """Returns a vector that R stored in a short form: a sequence, numbers to become text, or a wrapping."""
    form = about.values[0][1]
    if form.startswith("compact_") and state.values[0] <= MOST_BYTES // 8:
        count, first, step = map(int, state.values)
        kind = "integer" if form == "compact_intseq" else "real"
        return RObject(kind, range(first, first + count * step, step), attributes)
    if form.startswith("wrap_"):
        inner = state.values[0] if state.kind == "list" else state.values[0][1]
        return inner._replace(attributes=attributes)
    if form == "deferred_string":
        (_, numbers), (_, scipen) = state.values
        return RObject(
            "text", [_spelt(x, numbers.kind, scipen.values[0]) for x in numbers.values], attributes
        )
    return RObject("other", [], attributes)


def _spelt(number: Any, kind: str, scipen: int) -> str | None:
    """As R's as.character: 15 digits, in the shorter notation."""
    if kind == "integer":
        return None if number == MISSING_INTEGER else str(number)
    if np.isnan(number):
        return None
    rounded = float(f"{number + 0.0:.15g}")
    fixed, power = (
        np.format_float_positional(rounded, trim="-"),
        np.format_float_scientific(rounded, trim="-"),
    )
    return (fixed if len(fixed) <= len(power) + scipen else power).replace("inf", "Inf")
