"""Compressed files, unpacked within limits. Each ValueError completes 'Cannot read FILE: ...'."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

MOST_BYTES = 2 * 1024**3
ZIP = b"PK\x03\x04"
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}


class Refused(ValueError):
    """Passes through `guarded` as it is."""


def guarded(kind: str, read: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return read()
    except (Refused, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise ValueError(f"it is not a readable {kind} ({error}).") from error


def unpack(content: bytes, name: str) -> tuple[bytes, str]:
    """What a compressed file holds, and its name. Any other file, a workbook too, comes back as it is."""
    # Real tables shrink about tenfold.
    most = min(max(10_000_000, 100 * len(content)), MOST_BYTES)
    too_large = Refused(
        f"its {len(content):,} bytes unpack to more than the limit of {most:,}. "
        "If it truly holds that much, save it as plain CSV or Parquet."
    )
    if content.startswith(ZIP):
        archive = guarded("Excel workbook or zip file", lambda: zipfile.ZipFile(io.BytesIO(content)))
        if sum(member.file_size for member in archive.infolist()) > most:
            raise too_large
        names = archive.namelist()
        if "mimetype" in names or "xl/workbook.bin" in names:
            raise ValueError("it is an OpenDocument or binary workbook. Save it as .xlsx or CSV.")
        if "[Content_Types].xml" in names:
            return content, name
        # macOS adds hidden companions.
        files = [each for each in names if not each.endswith("/") and PurePosixPath(each).name[0] != "."]
        if len(files) != 1:
            raise ValueError(
                f"it holds {len(files)} files ({', '.join(files[:5])}). Unzip the one with the data."
            )
        content, name = guarded("zip file", lambda: archive.read(files[0])), files[0]
    elif opener := next((opener for mark, opener in _OPENERS.items() if content.startswith(mark)), None):
        content = guarded("compressed file", lambda: _at_most(opener(io.BytesIO(content)), most + 1))
        if len(content) > most:
            raise too_large
        name = name.removesuffix(".gz").removesuffix(".xz").removesuffix(".bz2")
    if content.startswith(ZIP) and name.lower().endswith(".xlsx"):
        return unpack(content, "")
    if content.startswith((ZIP, *_OPENERS)):
        raise ValueError("it is compressed twice. Unpack it first.")
    return content, name


def _at_most(file: Any, size: int) -> bytes:
    """In pieces, as one read would first set aside all of `size`."""
    content = io.BytesIO()
    while content.tell() < size and (piece := file.read(1 << 22)):
        content.write(piece)
    return content.getvalue()
