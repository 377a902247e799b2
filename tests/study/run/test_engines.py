"""Real schedulers. .ci/slurm starts a one-node SLURM; the Dask cluster is started here."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from tests.helpers import ROOT, require
from tests.study.running import (
    SIMSTUDY,
    SMALL,
    assert_same_results,
    compute,
    contents,
    finish,
    own,
    result_files,
    stalling,
    start,
    summary,
    wait_for,
)

pytestmark = pytest.mark.cluster
STUDY = (*SMALL, "methods=[reml_oracle,reml_scad]", "replications=12")


def shell(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout.strip()


@pytest.fixture
def slurm(monkeypatch, tmp_path):
    # SLURM_CONF is asked for so that the tests never land on a shared cluster by accident.
    running = os.environ.get("SLURM_CONF") and shutil.which("scontrol") and "UP" in shell("scontrol", "ping")
    require(running, "a running SLURM named by SLURM_CONF; see .ci/slurm")
    monkeypatch.setenv("PATH", f"{Path(SIMSTUDY).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)


def release_when_requeued(job):
    """SLURM holds a requeued job for two minutes unless told otherwise."""
    wait_for(lambda: shell("squeue", "-h", "-j", job, "-o", "%T") == "PENDING")
    assert "Restarts=1" in shell("scontrol", "show", "job", job)
    time.sleep(3)  # A job that restarts within the second has its new credential revoked with the old.
    shell("scontrol", "update", f"JobId={job}", "StartTime=now")


def test_the_sbatch_example_with_a_resubmitted_and_a_requeued_shard(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("SHARDS", "3")
    study, out = (*STUDY, "replications=1500"), tmp_path / "out"
    script = [ROOT / "examples/array.sbatch", *study, f"out={out}"]
    job = shell("sbatch", "--parsable", "--array=1", *script)
    wait_for(lambda: result_files(out))
    shell("scontrol", "requeue", f"{job}_1")
    release_when_requeued(f"{job}_1")
    wait_for(lambda: not shell("squeue", "-h", "-j", job), 300)
    log = (tmp_path / f"slurm-{job}_1.out").read_text()
    assert "Stopped by SIGTERM" in log
    assert log.count(" already stored") == 2
    assert log.count(" 0 already stored") == 1
    assert "Resubmit shards 0,2 of" in shell("simstudy", "status", out)
    shell("sbatch", "--wait", "--array=0,2", *script)
    assert_same_results(out, compute(tmp_path / "local", *study, "n_jobs=2"))


def test_the_submitit_launcher_requeues_and_resumes(slurm, tmp_path):
    pytest.importorskip("submitit")
    study, out = (*STUDY, "replications=1000"), tmp_path / "out"
    process = start("-m", "hydra/launcher=slurm", *study, "shard.count=2", "shard.index=0,1", f"out={out}")
    try:
        wait_for(lambda: result_files(out))
        job = shell("squeue", "-h", "-t", "RUNNING", "-o", "%i").split()[0]
        shell("scancel", "--signal=USR2", job)  # What SLURM sends shortly before the time limit.
        release_when_requeued(job)
        assert finish(process).count("Table 1.") == 1
    finally:
        if process.poll() is None:
            process.kill()
    assert sum(path.read_text().count(" already stored") for path in out.rglob("*.err")) == 3
    assert_same_results(out, compute(tmp_path / "local", *study, "n_jobs=2"))


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        # Otherwise a local cluster retires, for good, a worker that is caught between two restarts.
        pytest.importorskip("dask").config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster,
    ):
        yield cluster


def test_dask_needs_no_shared_files(cluster, tmp_path):
    source = Path(shutil.copy(own("raises").strip("'").rpartition(":")[0], tmp_path / "only_here.py"))
    study = (*STUDY, f"methods=[reml_oracle,marginal_scad,'{source}:raises']")
    finish(start(*study, f"dask.address={cluster.scheduler_address}", f"out={tmp_path / 'dask'}"))
    assert_same_results(tmp_path / "dask", compute(tmp_path / "local", *study))


def test_dask_survives_a_fit_that_kills_its_worker(cluster, tmp_path):
    study = (*STUDY, f"methods=[reml_oracle,{own('crashes')}]", "replications=3")
    finish(start(*study, f"dask.address={cluster.scheduler_address}", f"out={tmp_path / 'dask'}"))
    assert contents(tmp_path / "dask").count("failed") > 0
    assert_same_results(tmp_path / "dask", compute(tmp_path / "local", *study))


def test_dask_keeps_a_time_limit(cluster, tmp_path):
    (flag := tmp_path / "flag").touch()
    study = (*SMALL, stalling(flag), "replications=4", "time_limit=1")
    finish(start(*study, f"dask.address={cluster.scheduler_address}", f"out={tmp_path / 'dask'}"))
    assert summary(tmp_path / "dask").tables["failures"]["timeout"].sum() > 0
    assert_same_results(tmp_path / "dask", compute(tmp_path / "local", *study))


def test_a_run_says_that_its_last_dask_worker_is_gone_and_what_it_was_fitting(cluster, tmp_path):
    (flag := tmp_path / "flag").touch()
    study = (*SMALL, stalling(flag), f"dask.address={cluster.scheduler_address}", f"out={tmp_path}")
    process = start(*study)
    wait_for((tmp_path / "flag.reached").exists)
    process.terminate()
    assert "stalls, in replication" in finish(process, status=143)
    flag.unlink()
    process = start(*study, "replications=100000")
    wait_for(lambda: contents(tmp_path).count("done") > 40)
    cluster.scale(0)
    assert any("has no workers left" in line for line in process.stderr)
    process.terminate()
    finish(process, status=143)


def test_dask_with_one_worker_computes_there(cluster, tmp_path):
    cluster.scale(1)
    wait_for(lambda: len(cluster.scheduler.workers) == 1)
    finish(start(*STUDY, f"dask.address={cluster.scheduler_address}", f"out={tmp_path}"))
    assert cluster.scheduler.n_tasks > 0


def test_dask_threads_do_not_share_the_global_random_stream(tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    (source := tmp_path / "draws.py").write_text(
        "import time\nimport numpy as np\nimport fmcure_core as fm\n"
        "def resampled(data):\n"
        "    time.sleep(0.02)\n"
        "    rows = data.iloc[np.random.choice(len(data), len(data))]\n"
        "    return fm.fit(rows, time='gap', event='event', latency=['x1', 'x2'], frailty='none')\n"
    )
    study = (*STUDY, f"methods=['{source}:resampled']", "replications=40")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet
    ) as cluster:
        finish(start(*study, f"dask.address={cluster.scheduler_address}", f"out={tmp_path / 'dask'}"))
    assert contents(tmp_path / "dask").count("counted") == 40
    assert_same_results(tmp_path / "dask", compute(tmp_path / "local", *study))


def test_losing_the_dask_scheduler_keeps_what_is_done(cluster, tmp_path):
    study = (*STUDY, "replications=100000", f"dask.address={cluster.scheduler_address}")
    process = start(*study, f"out={tmp_path}")
    wait_for(lambda: result_files(tmp_path))
    cluster.close()
    assert "dask.address" in finish(process, status=2)
    assert contents(tmp_path).count("done") > 0
