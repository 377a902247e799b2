"""The layout of a results file: a row per estimand, with each fit's rows together and in order."""

import hashlib
import json
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fmcure_core.shared import Ints
from simstudy.fit.outcome import STATUSES, VALUES
from simstudy.fit.replication import Record

_TEXT = pa.dictionary(pa.int32(), pa.string())
SCHEMA = pa.schema(
    {"scenario": _TEXT, "replication": pa.int32(), "method": _TEXT, "submodel": _TEXT, "term": _TEXT}
    | dict.fromkeys(VALUES, pa.float64())
    | {"status": _TEXT, "message": _TEXT, "seconds": pa.float64(), "gaps": pa.int64(), "events": pa.int64()}
    | {"definition": _TEXT, "extras": _TEXT}
)
_FORMAT_KEY = b"simstudy_format"
# In the footer, this is followed by the hash of the whole file, taken with zeros in the hash's place.
_SEAL, _BLANK = b"simstudy-sha256:", b"0" * 64


def tabulate(records: Sequence[Record]) -> pa.Table:
    truths = [record.cell.scenario.truths for record in records]
    of_row = np.repeat(np.arange(len(records)), [len(each) for each in truths])
    per_fit = {
        "scenario": [record.cell.key for record in records],
        "status": [record.outcome.status for record in records],
        "message": [record.outcome.message for record in records],
        "extras": [json.dumps(record.extras) if record.extras else "" for record in records],
    }
    for name in ("replication", "method", "seconds", "gaps", "events", "definition"):
        per_fit[name] = [getattr(record, name) for record in records]
    columns = {
        name: pa.array(values, SCHEMA.field(name).type).take(of_row) for name, values in per_fit.items()
    }
    columns["submodel"] = pa.array([estimand.submodel for each in truths for estimand in each], _TEXT)
    columns["term"] = pa.array([estimand.term for each in truths for estimand in each], _TEXT)
    values = np.concatenate([record.outcome.values for record in records]).T
    columns |= {name: pa.array(column, from_pandas=True) for name, column in zip(VALUES, values, strict=True)}
    return pa.table({name: columns[name] for name in SCHEMA.names}, SCHEMA)


def encode(table: pa.Table, version: int) -> bytes:
    sink = pa.BufferOutputStream()
    marked = table.replace_schema_metadata({_FORMAT_KEY: str(version), b"simstudy_checksum": _SEAL + _BLANK})
    repetitive = [name for name in SCHEMA.names if name not in VALUES]
    pq.write_table(marked, sink, use_dictionary=repetitive, write_page_checksum=True)
    return _sealed(sink.getvalue().to_pybytes())


def _sealed(content: bytes) -> bytes:
    head, seal, rest = content.rpartition(_SEAL)
    tail = rest[len(_BLANK) :]
    return head + seal + hashlib.sha256(head + seal + _BLANK + tail).hexdigest().encode() + tail


def format_of(content: bytes) -> int:
    """The checksum comes first, or damage could pass for a newer format."""
    if _SEAL in content and _sealed(content) != content:
        raise ValueError("its checksum does not match")
    return int(pq.read_schema(pa.BufferReader(content)).metadata[_FORMAT_KEY])


def decode(content: bytes) -> pa.Table:
    file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
    table = file.read(use_threads=False)
    if format_of(content) < 3:
        table = table.append_column("extras", pa.repeat("", len(table)).dictionary_encode())
    table = table.select(SCHEMA.names)
    if _SEAL not in content:
        # Format 1 guards only its pages, so damage elsewhere shows only in what it does to the table.
        if format_of(content) != 1:
            raise ValueError("its checksum is missing")
        table.validate(full=True)
        filled = [name for name in SCHEMA.names if name not in (*VALUES, "seconds")]
        if (
            len(table) != file.metadata.num_rows
            or table.schema.types != SCHEMA.types
            or any(table[name].null_count for name in filled)
            or not set(table["status"].unique().to_pylist()) <= set(STATUSES)
        ):
            raise ValueError("its columns do not hold what they should")
    return table.cast(SCHEMA).unify_dictionaries().combine_chunks()


def fits_in(table: pa.Table) -> Iterator[tuple[tuple[str, str, str], Ints, Ints]]:
    """For each scenario, method and definition: its replications, and their rows as fits by estimands."""
    if not len(table):
        return
    replication = table["replication"].to_numpy()
    names = [table[name].chunk(0) for name in ("scenario", "method", "definition")]
    codes = [column.indices.to_numpy() for column in names]
    starts = np.flatnonzero(np.r_[True, np.any([np.diff(each) for each in (replication, *codes)], axis=0)])
    lengths = np.diff(starts, append=len(table))
    groups = (
        pd.DataFrame({place: each[starts] for place, each in enumerate(codes)}).groupby([0, 1, 2]).indices
    )
    for fits in groups.values():
        first = starts[fits]
        scenario, method, definition = (column[int(first[0])].as_py() for column in names)
        yield (scenario, method, definition), replication[first], first[:, None] + np.arange(lengths[fits[0]])


def texts_at(table: pa.Table, name: str, rows: Ints) -> list[str]:
    column = table[name].chunk(0)
    return np.array(column.dictionary.to_pylist(), dtype=object)[column.indices.to_numpy()[rows]].tolist()
