import bz2
import gzip
import lzma
import zipfile

import pytest

import fmcure_core as fm
from tests.support.files import read


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_text(tmp_path, pack):
    assert read(tmp_path, pack(b"a;b\n1,5;2\n")).to_numpy().tolist() == [[1.5, 2]]


def test_zipped_text(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "data.zip", "w") as archive:
        archive.writestr("study/data.csv", "a,b\n1,2\n")
        archive.writestr("__MACOSX/study/._data.csv", "")
    assert fm.read_table(path).to_numpy().tolist() == [[1, 2]]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", "")
    with pytest.raises(ValueError, match="holds 2 files"):
        fm.read_table(path)


def test_a_small_file_that_unpacks_hugely(tmp_path):
    rows = b"1,2\n" * 3_000_000
    with zipfile.ZipFile(path := tmp_path / "data.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", rows)
    for content in (gzip.compress(rows), path.read_bytes()):
        with pytest.raises(ValueError, match="unpack to more than the limit"):
            read(tmp_path, content)
