import html
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import simstudy
from simstudy.cli.main import main
from simstudy.report.tables import layout
from simstudy.report.tables.published import verdicts
from simstudy.summarise.labels import varying
from simstudy.summarise.published import compare
from tests.helpers import HOSTILE, invoke, require
from tests.study.running import OWN, SMALL, compute, own, studies, summary


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A partial study with failures, truths that vary, and names that would be markup."""
    folder = tmp_path_factory.mktemp("awkward")
    (folder / "study.yaml").write_text(
        "name: <script>x</script>\n"
        "scenario: {m: 60, alpha: [1, -0.8, 0]}\n"
        "scenarios: [{beta: [-1, 0]}, {beta: [-0.5, 0, 0.25, 0.125]}]\n"
        f"methods: [reml_scad, {{name: '{HOSTILE}', callable: '{OWN}:raises'}}]\n"
    )
    out = compute(folder / "out", f"study={folder / 'study.yaml'}", "shard.count=2")
    assert "PARTIAL" in invoke(main, "report", out).stdout
    return out


@pytest.mark.slow
def test_a_sweep_ends_with_one_set_of_outputs(tmp_path):
    printed = invoke(
        main, "-m", "censoring=paper25,paper40", "replications=3", "n_jobs=1", f"out={tmp_path}"
    ).stdout
    assert printed.count("Table 1.") == 1
    assert str(tmp_path / "report.html") in printed
    selection, estimates = (
        pd.read_csv(tmp_path / f"tables/{name}.csv") for name in ("selection", "estimates")
    )
    assert " ".join(selection.columns[:8]) == "censoring m theta method submodel correct incorrect mse"
    assert len(selection) == 2 * 3 * 2
    assert len(estimates.query("submodel == 'frailty' and term == 'theta'")) == 2 * 3
    for row in selection.itertuples():
        cells = f"{row.correct:.2f} | {row.incorrect:.2f} | {row.mse:.3f}"
        assert cells in (tmp_path / "tables/table1.md").read_text()
        assert cells.replace("|", "&") in (tmp_path / "tables/table1.tex").read_text()
    for row in estimates.query("truth != 0 and submodel != 'frailty'").itertuples():
        assert (
            f"{row.mean:.3f} | {row.ase:.3f} ({row.ese:.3f})" in (tmp_path / "tables/table2.md").read_text()
        )
    for name in ("figure1", "figure2"):
        assert (tmp_path / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
    page = (tmp_path / "report.html").read_text()
    assert "Against the paper" in page
    assert "simstudy censoring=paper40 replications=3 out=DIR" in page
    assert re.findall(r'(?:src|href)="(?!#)(.{10})', page) == ["data:image"] * 5


def test_names_stay_text(awkward):
    page = (awkward / "report.html").read_text()
    assert html.escape(HOSTILE) in page
    assert not re.search("<script>|<b>unlucky|a<b>", page)
    assert "&lt;b&gt;unlucky" in page
    assert f"'{HOSTILE}" in set(pd.read_csv(awkward / "tables/selection.csv")["method"])
    assert "<b>" not in (awkward / "tables/table1.md").read_text()


def test_rows_are_labelled_by_what_varies_and_say_that_they_are_partial(awkward):
    for name in ("report.html", "tables/table1.md", "tables/table2.tex"):
        text = (awkward / name).read_text()
        assert "PARTIAL: only 40 of the 80" in text
        assert "Truth" in text or "table1" in name
    assert set(pd.read_csv(awkward / "tables/selection.csv")["beta"]) == {"[-1, 0]", "[-0.5, 0, 0.25, 0.125]"}


@pytest.mark.slow
def test_latex_compiles(awkward, tmp_path):
    require(shutil.which("pdflatex") and shutil.which("pdftotext"), "pdflatex and pdftotext")
    tables = "".join(path.read_text() for path in sorted(awkward.glob("tables/*.tex")))
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,booktabs,graphicx}"
    (tmp_path / "all.tex").write_text(f"{preamble}\\begin{{document}}\n{tables}\\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, check=True, capture_output=True)
    assert "=a<b>&_%$x" in subprocess.check_output(["pdftotext", "all.pdf", "-"], cwd=tmp_path, text=True)


@pytest.mark.parametrize(("suffix", "reader"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_export_equals_load(suffix, reader, awkward, tmp_path):
    invoke(main, "export", awkward, tmp_path / f"all.{suffix}")
    columns = ["scenario", "replication", "term", "estimate", "status"]
    pd.testing.assert_frame_equal(
        reader(tmp_path / f"all.{suffix}")[columns].convert_dtypes(),
        simstudy.load(awkward)[columns].convert_dtypes(),
    )


@pytest.mark.slow
def test_a_report_where_every_fit_failed(tmp_path):
    compute(tmp_path, *SMALL, "scenario.beta=[]", "replications=1", f"scenario.generator={own('renamed')}")
    assert "3 of 3 fits failed" in invoke(main, "report", tmp_path).stderr
    assert (pd.read_csv(tmp_path / "tables/selection.csv")["n"] == 0).all()
    page = (tmp_path / "report.html").read_text()
    assert "There is no column &#39;gap&#39;" in page
    assert "Censoring: own generator" in (tmp_path / "tables/table1.md").read_text()


def test_values_from_fewer_fits_are_counted_and_marked(tmp_path):
    found = summary(compute(tmp_path, *SMALL, f"methods=[{own('sometimes_without_se')}]"))
    stored = simstudy.load(tmp_path).query("submodel == 'latency' and term == 'x1'")
    row = found.tables["estimates"].query("submodel == 'latency' and term == 'x1'").iloc[0]
    assert 0 < row["ase_n"] == row["coverage_n"] == (stored["gaps"] % 3 > 0).sum() < row["n"] == 20
    for [table], value in (
        (layout.table2(found), "0.100 (0.000)*"),
        (layout.coverage(found), "100.0 (0.0)*"),
    ):
        assert value in table.rows[1]
        assert "fewer than n fits" in table.text()


def test_each_seed_is_compared_with_the_paper_on_its_own(tmp_path):
    found = summary(compute(tmp_path, "grid.seed=[1,2]", "methods=[reml_oracle]", "replications=3"))
    published = compare(found)
    assert published.groupby("seed").size().to_dict() == {1: 24, 2: 24}
    assert ["of the 24 published" in table.caption for table in verdicts(published, found)] == [True, True]


@pytest.mark.parametrize(
    ("scenarios", "names"),
    [
        ("{censoring:paper25},{censoring:paper40}", ["censoring"]),
        ("{censoring:paper25,target:0.4},{censoring:paper40,target:0.5}", ["censoring", "tau"]),
        ("{censoring:paper25},{mu:0.8,tau:1.5}", ["censoring", "tau"]),
    ],
)
def test_only_a_named_baseline_hides_its_parameters(scenarios, names):
    [study] = studies(f"scenarios=[{scenarios}]")
    assert varying(list(study.plan.cells.values())) == names


@pytest.mark.slow
def test_a_report_shows_only_what_applies_and_numbers_it_in_order(tmp_path):
    compute(tmp_path, "study=relhaz", "replications=10")
    invoke(main, "report", tmp_path)
    page = re.sub('src="[^"]*"', "", (tmp_path / "report.html").read_text())
    for absent in ('id="selection"', "θ", "Incidence", "dropped term", "Correct<"):
        assert absent not in page
    for what in ("Table", "Figure"):
        numbers = list(map(int, re.findall(rf"<b>{what} (\d+)\.", page)))
        assert numbers == list(range(1, max(len(numbers), 3) + 1))
    latex = (tmp_path / "tables/main.tex").read_text()
    assert (latex.count(r"\begin{table}"), latex.count(r"\label{tab:main}")) == (1, 1)
    assert "0.5 $t^{1.5}$" in " ".join((tmp_path / "methods.tex").read_text().split())


@pytest.mark.slow
def test_figures_drawn_on_several_cores_are_the_same(awkward):
    def files_after(processes):
        code = "import pathlib, sys, simstudy.report.write as w; "
        code += f"w.write_report(pathlib.Path(sys.argv[1]), {processes})"
        subprocess.run([sys.executable, "-c", code, awkward], check=True)
        return {path.name: path.read_bytes() for path in (awkward / "figures").iterdir()}

    assert files_after(1) == files_after(3)
