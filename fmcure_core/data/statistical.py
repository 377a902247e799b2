"""The data files of Stata, SPSS, SAS and R, with their value labels and missing codes."""

import importlib
import io
import tempfile
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmcure_core.data.columns import DataWarning, Label, is_missing
from fmcure_core.data.packed import Refused, guarded

_MARKS = {
    "dta": (b"<stata_dta>", *(bytes([release, order, 1]) for release in range(104, 116) for order in (1, 2))),
    "sav": (b"$FL2", b"$FL3"),
    "sas7bdat": (bytes(12) + b"\xc2\xea\x81\x60",),
    "xport": (b"HEADER RECORD*******LIB",),
    "rda": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"),
    "rds": (b"X\n\x00\x00\x00", b"A\n2\n", b"A\n3\n"),
}
_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS transport"}
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def format_of(content: bytes, name: str) -> str | None:
    marked = (kind for kind, marks in _MARKS.items() if content.startswith(marks))
    return next(marked, "por" if name.lower().endswith(".por") else None)


def read_statistical(
    kind: str, content: bytes, path: Path, table: str | None, encoding: str | None
) -> pd.DataFrame:
    """`table` names one of the data frames in an R workspace."""
    program = _PROGRAMS.get(kind, "R")
    try:
        reader = importlib.import_module("rdata" if program == "R" else "pyreadstat")
    except ImportError:
        raise ValueError(
            f"{program} files need a reader. Install simstudy with its extra: simstudy[formats]."
        ) from None
    frame, labels = guarded(
        f"{program} file",
        lambda: (
            _from_r(reader, kind, content, table, encoding)
            if program == "R"
            else _from_readstat(reader, kind, content, path, encoding)
        ),
    )
    frame.columns = [str(name) for name in frame.columns]
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    for name, known in labels.items():
        frame[name] = _labelled(frame[name], known)
    return frame


def _labelled(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """A factor in the order of its codes, if every value has a label. Otherwise it is a measurement."""
    codes = sorted(values[~is_missing(values)].unique())
    named = [code for code in codes if code in labels]
    if len(named) < len(codes) or not codes:
        if named:
            warnings.warn(
                f"Column {values.name!r} has labels for only some values, such as {labels[named[0]]!r} for "
                f"{named[0]}, so its values are used as they are. If that one means missing, declare it so.",
                DataWarning,
                stacklevel=4,
            )
        return values
    texts = [str(labels[code]) for code in codes]
    levels = [
        Label.of(text if texts.count(text) == 1 else f"{text} ({code})", code)
        for text, code in zip(texts, codes, strict=True)
    ]
    places = pd.Index(codes).get_indexer(values)
    return pd.Series(pd.Categorical.from_codes(places, pd.Index(levels, dtype=object)), values.index)


def _from_readstat(
    reader: Any, kind: str, content: bytes, path: Path, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    with tempfile.TemporaryDirectory() as folder:
        source = path
        if path.stat().st_size != len(content):  # It was compressed, and the reader takes a path.
            (source := Path(folder, "data")).write_bytes(content)
        frame, about = getattr(reader, f"read_{kind}")(str(source), **options)
    labels = dict(about.variable_value_labels)
    # SAS keeps its labels in a file of their own.
    catalogues = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    if kind == "sas7bdat" and (catalogue := next(filter(Path.is_file, catalogues), None)):
        formats = reader.read_sas7bcat(str(catalogue), **options)[1].value_labels
        labels |= {name: formats[key] for name, key in about.variable_to_label.items() if key in formats}
    return frame, labels


def _vectors(name: str, values: Any, rows: int) -> list[tuple[str, Any]]:
    """A matrix in a data frame, as from scale() or Surv(), becomes its columns."""
    if (
        isinstance(values, np.ndarray)
        and values.dtype.kind in "OU"
        and values.ndim == 1
        and len(values) > rows
    ):
        values = values.reshape(-1, rows).T  # The reader flattens a matrix of text.
    if getattr(values, "ndim", 1) != 2:
        return [(name, values)]
    # Missing integers and logicals are masked, also inside a labelled array.
    values = values.data if hasattr(values, "dims") else values
    parts = (
        np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    ).T
    return [(name if len(parts) == 1 else f"{name}.{place + 1}", part) for place, part in enumerate(parts)]


def _from_r(
    reader: Any, kind: str, content: bytes, table: str | None, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    def seconds(values: Any, each: float) -> Any:
        return pd.to_timedelta(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan) * each, unit="s")

    def with_labels(values: Any, about: Any) -> Any:
        values = pd.Series(values)
        missing = values.isin(about.get("na_values", ()))
        if "na_range" in about:
            missing |= values.between(*about["na_range"])
        return values.mask(missing), about.get("labels")

    def factor(values: Any, about: Any) -> Any:
        """addNA makes a level of the missing, which is missing here."""
        levels = list(about["levels"])
        coded = pd.Series(np.ma.filled(values, 0)).map(dict(enumerate(levels, start=1)))
        return pd.Categorical(coded, [level for level in levels if not pd.isna(level)])

    def data_frame(columns: dict[str, Any], about: Any) -> Any:
        row_names = about["row.names"]
        rows = abs(int(row_names[1])) if np.ma.is_masked(row_names) else len(row_names)
        pairs = [pair for name, values in columns.items() for pair in _vectors(name, values, rows)]
        # The reader has already kept only the last column of each name.
        for names in (about["names"], [name for name, _ in pairs]):
            if twice := [name for name, count in Counter(map(str, names)).items() if count > 1]:
                raise Refused(f"several columns are named {twice[0]!r}. Rename them, as with make.unique().")
        labels, columns = {}, dict(pairs)
        for name, values in columns.items():
            if isinstance(values, tuple):
                values, known = values
                columns[name] = values.to_numpy()
                if known is not None:
                    labels[str(name)] = dict(zip(known.values, known[known.dims[0]].values, strict=True))
        return reader.conversion.dataframe_constructor(columns, about), labels

    epoch = pd.Timestamp(0).as_unit("us")
    classes = dict(reader.conversion.DEFAULT_CLASS_MAP) | {
        "data.frame": data_frame,
        "haven_labelled": with_labels,
        "factor": factor,
        "ordered": factor,
        "Surv": lambda values, _: values,
        "Date": lambda values, _: (epoch + seconds(values, 86_400)).array,
        "POSIXct": lambda values, _: (epoch + seconds(values, 1)).tz_localize("UTC").array,
        "difftime": lambda values, about: seconds(values, _SECONDS[str(about["units"][0])]).array,
        # Its 64 bits are stored as a float's.
        "integer64": lambda values, _: pd.arrays.IntegerArray(
            values.view("i8"), values.view("i8") == -(2**63)
        ),
    }
    parsed = reader.parser.parse_file(io.BytesIO(content), extension=f".{kind}")
    found = reader.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = found if kind == "rda" else {table: found}
    frames = {
        name: each
        for name, each in objects.items()
        if isinstance(each, tuple) and isinstance(each[0], pd.DataFrame)
    }
    if not frames:
        raise Refused("it holds no data frame.")
    if table not in frames and (table is not None or len(frames) > 1):
        raise Refused(f"its data frames are {list(map(str, frames))}. Name one with --sheet.")
    return frames[table] if table in frames else next(iter(frames.values()))
