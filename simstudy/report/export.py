"""The stored replications as one file, for R and other tools."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fmcure_core.shared import csv_text
from simstudy.store.contents import read
from simstudy.store.files import whole_file
from simstudy.store.folder import Store
from simstudy.summarise.tidy import tidy_parts


def export_replications(out: Path, path: Path) -> int:
    """Writes part by part, so that the text never has to fit in memory. Returns the number of rows."""
    kind = path.suffix.lower()
    if kind not in (".csv", ".parquet"):
        raise ValueError(f"{path} must end in .csv or .parquet.")
    parts, rows, writer = (part for part in tidy_parts(read(Store(out))) if len(part)), 0, None
    with whole_file(path) as file:
        for part in parts:
            if kind == ".csv":
                file.write(csv_text(part, header=not rows).encode())
            else:
                table = pa.Table.from_pandas(part, preserve_index=False)
                writer = writer or pq.ParquetWriter(file, table.schema)
                writer.write_table(table)
            rows += len(part)
        if writer:
            writer.close()
        if not rows:
            raise ValueError(f"{out} holds no finished fit yet.")
    return rows
