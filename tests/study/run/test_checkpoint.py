"""Nothing finished is lost, and nothing is counted twice."""

import errno
import os
import shutil
import signal
import sys
from pathlib import Path

import psutil
import pytest

import simstudy
from simstudy.cli.main import main
from simstudy.fit.methods import Method
from simstudy.store import parquet
from simstudy.store.folder import FORMAT
from tests.helpers import invoke
from tests.study.running import (
    SMALL,
    assert_same_results,
    compute,
    contents,
    finish,
    own,
    result_files,
    start,
    summary,
    wait_for,
)

STUDY = (*SMALL, "methods=[reml_oracle,reml_scad]", "replications=8")
INFINITE_LOG_JUMP = (*STUDY, "replications=100000")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return compute(tmp_path_factory.mktemp("whole"), *STUDY)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def named_signal(name):
    if not hasattr(signal, "SIGKILL"):
        pytest.skip("needs POSIX signals")
    return getattr(signal, name)


@pytest.mark.parametrize(
    ("name", "n_jobs"),
    [
        ("SIGINT", 2),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in (("SIGTERM", 1), ("SIGKILL", 2), ("SIGHUP", 2))
        ),
    ],
)
@pytest.mark.slow
def test_a_stopped_run_leaves_no_workers_and_resumes(name, n_jobs, tmp_path):
    stop = named_signal(name)
    process = start(*INFINITE_LOG_JUMP, f"n_jobs={n_jobs}", f"out={tmp_path / 'stopped'}")
    try:
        wait_for(lambda: result_files(tmp_path / "stopped"))
        workers, checkpointed = process.children(recursive=True), contents(tmp_path / "stopped").count("done")
        assert len(workers) >= 2 or n_jobs == 1
    finally:
        # A terminal signals the whole group. kill -9 reaches the parent alone.
        (os.kill if stop == signal.SIGKILL else os.killpg)(process.pid, stop)
    if stop == signal.SIGKILL:
        process.communicate(timeout=60)
    else:
        assert "Run the same command again" in finish(process, status=128 + stop)
    wait_for(lambda: not any(map(is_alive, workers)), 20)

    stored = simstudy.load(tmp_path / "stopped")
    assert contents(tmp_path / "stopped").count("done") >= checkpointed
    count = f"replications={stored['replication'].max() + 2}"
    shutil.rmtree(tmp_path / "stopped/store/runs")  # Or the endless plan would count as missing work.
    assert_same_results(
        compute(tmp_path / "stopped", *STUDY, count), compute(tmp_path / "plain", *STUDY, count)
    )


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGUSR1"])
def test_a_signal_saves_what_no_checkpoint_has(name, tmp_path, monkeypatch, request):
    stop = named_signal(name)
    before = signal.signal(stop, signal.SIG_DFL)  # The tests themselves may run under nohup.
    request.addfinalizer(lambda: signal.signal(stop, before))
    run_task = simstudy.fit.replication.Task.records

    def run_until_the_fourth(task, starting):
        if task.replication == 4:
            signal.raise_signal(stop)
        return run_task(task, starting)

    monkeypatch.setattr("simstudy.run.checkpoint.interval", lambda elapsed: 1000)
    monkeypatch.setattr("simstudy.fit.replication.Task.records", run_until_the_fourth)
    invoke(main, *STUDY, "n_jobs=1", f"out={tmp_path}", status=128 + stop)
    assert contents(tmp_path).count("done") == 6


@pytest.mark.parametrize(("method", "status"), [("raises", "error"), ("crashes", "crashed")])
@pytest.mark.slow
def test_a_method_that_raises_or_kills_its_worker_is_counted(method, status, whole, tmp_path):
    compute(tmp_path, *STUDY, f"methods=[reml_oracle,{own(method)}]", "replications=4")
    stored = simstudy.load(tmp_path).query("term == 'Intercept'").set_index(["method", "replication"])
    unlucky = stored.loc["reml_oracle", "gaps"] % 3 == 0
    assert 0 < unlucky.sum() < 4
    assert ((stored.loc[method, "status"] == status) == unlucky).all()
    expected = simstudy.load(whole).query("term == 'Intercept' and method == 'reml_oracle'")["estimate"]
    assert stored.loc["reml_oracle", "estimate"].tolist() == expected.tolist()[:4]
    row = summary(tmp_path).tables["failures"].set_index("method").loc[method]
    assert (row[status], row["n"], row["failure_rate"]) == (unlucky.sum(), 4 - unlucky.sum(), unlucky.mean())


def test_a_full_disk_rescues_finished_fits(whole, tmp_path, monkeypatch):
    out, rename = tmp_path / "out", Path.replace

    def full(source, target):
        if target.parent == out / "store/results":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full)
        patch.setattr("tempfile.tempdir", str(tmp_path))
        message = invoke(main, *STUDY, "n_jobs=1", f"out={out}", status=2).stderr
    [rescued] = tmp_path.glob("simstudy-rescue-*/*.parquet")
    assert "No space left on device" in message
    assert str(rescued) in message
    assert not list((out / "store/results").iterdir())
    shutil.move(rescued, out / "store/results")
    assert contents(out).count("done") > 0
    assert_same_results(whole, compute(out, *STUDY))


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: b""])
@pytest.mark.parametrize("pattern", ["results/*.parquet", "runs/*.json"])
@pytest.mark.slow
def test_a_damaged_file_is_set_aside_and_its_work_redone(pattern, damage, whole, tmp_path):
    compute(tmp_path, *STUDY, "replications=3")
    [path, *_] = (tmp_path / "store").glob(pattern)
    compute(tmp_path, *STUDY)
    path.write_bytes(damage(path.read_bytes()))
    (tmp_path / "store/format.json").write_text("{")
    assert "is damaged" in invoke(main, "status", tmp_path).stderr
    with pytest.warns(UserWarning, match="is damaged"):
        compute(tmp_path, *STUDY)
    assert_same_results(whole, tmp_path)


def test_a_flipped_bit_in_an_estimate_is_noticed(whole):
    content = bytearray(result_files(whole)[0].read_bytes())
    column = parquet.pq.read_metadata(result_files(whole)[0]).row_group(0).column(5)
    content[column.data_page_offset + column.total_compressed_size - 5] ^= 1
    with pytest.raises(OSError, match="checksum"):
        parquet.decode(bytes(content))


@pytest.mark.slow
def test_two_runs_in_one_folder_and_compaction(tmp_path):
    study = (*STUDY, "replications=120", "shard.count=2", "n_jobs=1")
    processes = [start(*study, f"out={tmp_path / 'shared'}") for _ in range(2)]
    wait_for(lambda: result_files(tmp_path / "shared"))
    invoke(main, "compact", tmp_path / "shared")
    for process in processes:
        finish(process)
    for path in result_files(tmp_path / "shared"):
        shutil.copy(path, path.with_stem(f"{path.stem} copy"))
    assert_same_results(compute(tmp_path / "alone", *study), tmp_path / "shared")
    invoke(main, "compact", tmp_path / "shared")
    [file] = result_files(tmp_path / "shared")
    assert len(parquet.decode(file.read_bytes())) == len(simstudy.load(tmp_path / "alone"))
    assert_same_results(tmp_path / "alone", tmp_path / "shared")


@pytest.mark.parametrize("where", ["marker", "plan", "results"])
def test_a_newer_format_is_refused_and_left_alone(where, whole, tmp_path):
    out = Path(shutil.copytree(whole, tmp_path / "out"))
    if where == "results":
        path = result_files(out)[0]
        path.write_bytes(parquet.encode(parquet.decode(path.read_bytes()), FORMAT + 1))
    else:
        [path] = (out / "store").glob("format.json" if where == "marker" else "runs/*")
        path.write_text(path.read_text().replace(f'"format": {FORMAT}', f'"format": {FORMAT + 1}'))
    for command in (["status", out], ["report", out], ["compact", out], [*STUDY, f"out={out}"]):
        assert f"has format {FORMAT + 1}, from a newer simstudy" in invoke(main, *command, status=2).stderr
    assert path.exists()


def test_a_folder_without_a_study(tmp_path):
    for command in ("status", "report", "compact", "replay"):
        assert "holds no study" in invoke(main, command, tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_launchers_exit_during_a_fit_is_not_stored_as_its_failure(tmp_path, monkeypatch):
    apply = Method.apply

    def preempted(method, trial):
        if trial.replication == 3:
            signal.raise_signal(signal.SIGUSR2)
        return apply(method, trial)

    monkeypatch.setattr(Method, "apply", preempted)
    before = signal.signal(
        named_signal("SIGUSR2"), lambda *_: sys.exit(7)
    )  # As submitit's does after requeueing.
    try:
        with pytest.raises(SystemExit, match="7"):
            compute(tmp_path, *SMALL, "methods=[reml_oracle]", "replications=5")
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert (contents(tmp_path).count("done"), contents(tmp_path).count("failed")) == (2, 0)
