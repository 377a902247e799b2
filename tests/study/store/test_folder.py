import errno
import json
import platform
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from simstudy.run import engines
from simstudy.run.signals import saving_on_signals
from simstudy.store import parquet
from simstudy.store.files import write_whole
from simstudy.store.folder import FORMAT, Store
from simstudy.store.upkeep import discard
from tests.helpers import ROOT
from tests.study.running import SMALL, compute, contents, result_files, studies

STUDY = (*SMALL, "methods=[reml_oracle]", "replications=2")


def test_any_flipped_bit_is_noticed(tmp_path):
    [path] = result_files(compute(tmp_path, *STUDY, "replications=1"))
    whole = path.read_bytes()
    for place in range(len(whole)):
        content = bytearray(whole)
        content[place] ^= 1 << place % 8
        with pytest.raises(ValueError, match="checksum"):
            parquet.decode(bytes(content)) if parquet.format_of(bytes(content)) else None
    path.write_bytes(content)
    with pytest.warns(UserWarning, match=f"{path.name} is damaged"):
        compute(tmp_path, *STUDY, "replications=1")
    assert contents(tmp_path).count("done") == 1


def test_an_altered_plan_is_noticed(tmp_path):
    [path] = Store(compute(tmp_path, *STUDY)).plans()
    path.write_text(path.read_text().replace('"shards": 1', '"shards": 3'))
    with pytest.warns(UserWarning, match="checksum"):
        assert not Store(tmp_path).plans()


def test_a_format_1_store_extends(tmp_path):
    released = ROOT / "tests/data/format1"
    shutil.copytree(released / "store", tmp_path / "store")
    before = contents(tmp_path).count("done")
    compute(tmp_path, f"study={released / 'study.yaml'}", "methods=[ml_oracle]", "replications=1")
    assert contents(tmp_path).count("done") == before + 3
    assert json.loads((tmp_path / "store/format.json").read_text()) == {"format": FORMAT}


def test_a_rewritten_plan_keeps_its_first_format(tmp_path):
    shutil.copytree(ROOT / "tests/data/format1/store", tmp_path / "store")
    store = Store(tmp_path, writing=True)
    before = store.plans()
    discard(store, (next(iter(list(before.values())[-1].methods)),), ())
    assert store.plans().keys() - before.keys()
    assert {plan.written_as for plan in store.plans().values()} == {1}


def test_a_plan_is_written_once_and_the_latest_command_comes_last(tmp_path):
    store = Store(tmp_path, writing=True)
    first, second = (studies(*STUDY, f"name={name}")[0].plan for name in ("first", "second"))
    store.announce([first])
    [path] = store.plans()
    written = path.read_bytes()
    store.write_plan(replace(first, created="2100"))  # As by a shard that looked before it was there.
    for plan in (first, second, first):
        store.announce([plan])
        assert list(store.plans().values())[-1].name == plan.name
    assert path.read_bytes() == written


def test_a_file_that_windows_holds_open_for_a_moment(tmp_path, monkeypatch):
    rename, refusals = Path.replace, [PermissionError(errno.EACCES, "in use")] * 2

    def held(source, target):
        if refusals:
            raise refusals.pop()
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", held)
    write_whole(tmp_path / "file", "new")
    assert (tmp_path / "file").read_text() == "new"


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs POSIX signals")
def test_nohup_is_respected():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with saving_on_signals(lambda: None):
            assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, before)


def test_torques_grant(monkeypatch):
    monkeypatch.setattr("os.environ", {"PBS_NUM_PPN": "3"})
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    assert engines.granted_cpus() == 3


def test_a_worker_on_another_python_does_no_work():
    with pytest.raises(ValueError, match=r"this command runs 3\.1\.0"):
        engines._work(0, None, "3.1.0", None)


def test_the_threads_of_one_worker_take_turns():
    running = []

    class Task:
        time_limit = None

        def records(self, starting):
            running.append(self)
            time.sleep(0.01)
            alone = running == [self]
            running.remove(self)
            return [alone]

    with ThreadPoolExecutor(2) as pool:
        results = pool.map(lambda _: engines._work(0, Task(), platform.python_version(), None), range(6))
        assert list(results) == [(0, [True])] * 6
