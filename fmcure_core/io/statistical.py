"""The data files of Stata, SPSS, SAS and R, with their value labels and missing codes."""

import importlib
import re
import tempfile
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from fmcure_core.arguments import setting
from fmcure_core.cautions import Caution, warn
from fmcure_core.io.archives import Refused, guarded
from fmcure_core.io.columns import Label, is_missing
from fmcure_core.io.r_frames import Column, frame_columns, is_frame
from fmcure_core.io.r_objects import Reader
from fmcure_core.io.stored_times import by_format

_MARKS = {
    "dta": (b"<stata_dta>", *(bytes([release, order, 1]) for release in range(104, 116) for order in (1, 2))),
    "sav": (b"$FL2", b"$FL3"),
    "sas7bdat": (bytes(12) + b"\xc2\xea\x81\x60",),
    "xport": (b"HEADER RECORD*******LIB",),
    "rda": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"RDA2\r\n", b"RDA3\r\n"),
    "rds": (b"X\n\x00\x00\x00", b"A\n2\n", b"A\n3\n", b"A\r\n2\r\n", b"A\r\n3\r\n"),
}
_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def format_of(content: bytes, name: str) -> str | None:
    marked = (kind for kind, marks in _MARKS.items() if content.startswith(marks))
    return next(marked, "por" if name.lower().endswith(".por") else None)


def read_statistical(
    kind: str, content: bytes, path: Path, table: str | None, encoding: str | None
) -> pd.DataFrame:
    """Returns the file's table. `table` names one of several, in an R workspace or a SAS transport file."""
    if kind in _PROGRAMS:
        content = _member(content, table) if kind == "xport" else content
        columns = _from_readstat(kind, content, path, encoding)
    else:
        columns = guarded("R file", lambda: _from_r(kind, content, table, encoding))
    frame = pd.DataFrame(
        {
            place: _labelled(values.rename(name), labels) if labels else values
            for place, (name, values, labels) in enumerate(columns)
        }
    )
    frame.columns, frame.index = [name for name, _, _ in columns], pd.RangeIndex(1, len(frame) + 1)
    return frame


def _labelled(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """A factor in the order of its codes, if every value has a label. Otherwise it is a measurement."""
    codes = list(values[~is_missing(values)].unique())
    named = [code for code in codes if code in labels]
    if len(named) < len(codes) or not codes:
        if named:
            finding = (
                f"Column {values.name!r} has labels for only some values, such as {labels[named[0]]!r} for "
                f"{named[0]}, so its values are used as they are."
            )
            warn(Caution("partial-labels", finding, "If that one means missing, declare it so."))
        return values
    codes.sort()
    texts = [str(labels[code]) for code in codes]
    levels = [
        Label.of(text if texts.count(text) == 1 else f"{text} ({code})", code)
        for text, code in zip(texts, codes, strict=True)
    ]
    places = pd.Index(codes).get_indexer(values)
    return pd.Series(pd.Categorical.from_codes(places, pd.Index(levels, dtype=object)), values.index)


def _chosen(tables: dict[Any, Any], name: str | None, noun: str) -> Any:
    if name not in tables and (name is not None or len(tables) > 1):
        raise Refused(f"its {noun} are {list(tables)}. Name one with {setting('sheet')}.")
    return tables[name] if name else next(iter(tables.values()))


def _member(content: bytes, table: str | None) -> bytes:
    """Returns a transport file with one member. The reader would take any others for more of its rows."""
    headers = [match for match in _MEMBER.finditer(content) if match.start() % 80 == 0]
    if not headers:
        return content
    starts, width = [match.start() for match in headers], 8 if headers[0][1] == b"ER" else 32
    members = {
        content[start + 168 : start + 168 + width].decode("latin1").strip().upper(): slice(start, end)
        for start, end in pairwise([*starts, len(content)])
    }
    return content[: starts[0]] + content[_chosen(members, table and table.upper(), "members")]


def _from_readstat(kind: str, content: bytes, path: Path, encoding: str | None) -> list[Column]:
    program = _PROGRAMS[kind]
    try:
        reader = importlib.import_module("pyreadstat")
    except ImportError:
        raise ValueError(
            f"{program} files need a reader. Install simstudy with its extra: simstudy[formats]."
        ) from None
    try:
        frame, about, labels = guarded(f"{program} file", lambda: _raw(reader, kind, content, path, encoding))
    except ValueError as error:
        if encoding or kind == "por" or not re.search("decode|encoding|byte sequence", str(error)):
            raise
        # Every byte is a letter in Latin-1, and numbers read the same in any encoding.
        frame, about, labels = guarded(f"{program} file", lambda: _raw(reader, kind, content, path, "latin1"))
        finding = "Some text in the file is not in the encoding expected, so all was read as Latin-1."
        warn(Caution("encoding-guessed", finding, f"If names look wrong, give its {setting('encoding')}."))
    columns = []
    for name, values in frame.items():
        display, known = about.original_variable_types.get(name), labels.get(name, {})
        if (times := by_format(values, program, display)) is not values:
            # A label, such as 'ongoing' for 9999-12-31, follows its value.
            codes = by_format(pd.to_numeric(pd.Series(list(known)), errors="coerce"), program, display)
            values, known = times, dict(zip(codes, known.values(), strict=True))
        columns.append((str(name), values, known))
    return columns


def _raw(reader: Any, kind: str, content: bytes, path: Path, encoding: str | None) -> tuple[Any, Any, Any]:
    """Returns the table as it is stored, its metadata, and each column's value labels."""
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    with tempfile.TemporaryDirectory() as folder:
        source = path
        if path.stat().st_size != len(content):  # It was compressed or cut, and the reader takes a path.
            (source := Path(folder, "data")).write_bytes(content)
        # The reader's own conversion drops the days of a duration, and fails on one impossible date.
        frame, about = getattr(reader, f"read_{kind}")(
            str(source), disable_datetime_conversion=True, **options
        )
    labels = dict(about.variable_value_labels)
    # SAS keeps its labels in a file of their own.
    catalogues = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    if kind == "sas7bdat" and (catalogue := next(filter(Path.is_file, catalogues), None)):
        formats = reader.read_sas7bcat(str(catalogue), **options)[1].value_labels
        labels |= {name: formats[key] for name, key in about.variable_to_label.items() if key in formats}
    return frame, about, labels


def _from_r(kind: str, content: bytes, table: str | None, encoding: str | None) -> list[Column]:
    found = Reader(content, encoding).read()
    objects = found.values if kind == "rda" else [(table, found)]
    if not (frames := {name: each for name, each in objects if is_frame(each)}):
        raise Refused("it holds no data frame.")
    return list(frame_columns(_chosen(frames, table, "data frames")))
