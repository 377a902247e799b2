"""SLURM's limit on an array, against stand-ins for its commands."""

import os

import pytest

from tests.study.running import finish, start

SBATCH = """#!/bin/sh
grep -h -- --array "$@" >> "$(dirname "$0")/asked"
echo 'sbatch: error: Batch job submission failed: Job violates accounting/QOS policy' >&2
exit 1
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs a shell")
@pytest.mark.parametrize(("own", "array"), [([], "0-2"), (["hydra.sweeper.max_batch_size=2"], "0-1")])
def test_a_sweep_is_sent_in_arrays_that_slurm_takes(own, array, tmp_path, monkeypatch):
    pytest.importorskip("submitit")
    scontrol = "#!/bin/sh\necho 'MaxArraySize            = 3'\n"
    for name, text in {"sbatch": SBATCH, "scontrol": scontrol, "srun": "#!/bin/sh\n"}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    process = start("-m", "hydra/launcher=slurm", "seed=1,2,3,4,5", *own, f"out={tmp_path / 'out'}")
    assert "max_batch_size=N sends N at a time" in finish(process, status=2)
    assert f"--array={array}%" in (tmp_path / "asked").read_text()
