"""Installs as users do, outside the checkout, where a file left out of the build would be missed."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest

from tests.helpers import ROOT, require

pytestmark = pytest.mark.slow


def call(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_paper_study_runs_from_an_install(source, tmp_path):
    require(shutil.which("uv") and (ROOT / ".git").exists(), "uv and a git checkout")
    if source == "wheel":
        call("uv", "build", "--out-dir", tmp_path, ROOT, cwd=tmp_path)
        [package] = tmp_path.glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    call("uv", "venv", "--python", sys.executable, "env", cwd=tmp_path)
    call("uv", "pip", "install", "--compile-bytecode", "--python", "env", package, cwd=tmp_path)

    assert "Table 1." in call(tmp_path / "env/bin/simstudy", "study=paper", "replications=2", cwd=tmp_path)
    out = tmp_path / "results/paper"
    assert pd.read_csv(out / "tables/selection.csv")["scenario"].nunique() == 11
    assert all(
        (out / name).exists() for name in ("tables/published.md", "figures/figure2.pdf", "report.html")
    )
    count = "import fmcure_core; print(len(fmcure_core.load_bladder()))"
    assert call(tmp_path / "env/bin/python", "-c", count, cwd=tmp_path).strip() == "294"
