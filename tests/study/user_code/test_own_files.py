import importlib
import os
import sys

import pytest

from simstudy.user_code.loading import load_code, loading_afresh


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("constants_of_mine", None)


def write(folder, value):
    folder.mkdir(exist_ok=True)
    (folder / "constants_of_mine.py").write_text(f"VALUE = {value}\n")
    (folder / "between.py").write_text("from constants_of_mine import VALUE\n")
    for name, module in (("direct", "constants_of_mine"), ("indirect", "between")):
        (folder / f"{name}.py").write_text(f"import {module}\ndef mine():\n    return {module}.VALUE\n")


def value_of(name, folder):
    return load_code(f"{name}.py:mine", folder).function()


def test_an_edit_reaches_every_file_that_imports_it_even_with_an_older_time(tmp_path):
    write(tmp_path, 1)
    assert value_of("indirect", tmp_path) == 1
    write(tmp_path, 22)
    os.utime(tmp_path / "constants_of_mine.py", (1e9, 1e9))
    assert [value_of(name, tmp_path) for name in ("direct", "indirect")] == [22, 22]


def test_two_folders_each_have_their_own_module_of_one_name(tmp_path):
    for value in (1, 2):
        write(tmp_path / str(value), value)
    assert [value_of("indirect", tmp_path / name) for name in "121"] == [1, 2, 1]


def test_the_sessions_module_is_neither_used_nor_replaced(tmp_path):
    write(tmp_path, 1)
    importlib.invalidate_caches()
    (module := importlib.import_module("constants_of_mine")).VALUE = 5
    assert value_of("direct", tmp_path) == 1
    assert sys.modules["constants_of_mine"] is module
    assert "between" not in sys.modules


def test_each_study_reads_a_files_data_again_and_leaves_the_path(tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "reading.py").write_text(
        "with open('data') as f: TEXT = f.read()\ndef mine():\n    return TEXT\n"
    )
    path = sys.path[:]
    for text in "ab":
        (tmp_path / "data").write_text(text)
        with loading_afresh():
            assert value_of("reading", folder) == text
    assert sys.path == path
