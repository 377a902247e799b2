"""The report in a real browser, at a desktop's width and at a phone's."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from simstudy.cli.main import main
from tests.helpers import invoke, require
from tests.study.running import compute

pytestmark = pytest.mark.slow
QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"
# Chromium has no window as narrow as a phone, so the report is put in a frame, whose sandbox forbids scripts.
PROBE = """
<iframe sandbox="allow-same-origin" width="%d" height="900" style="border: 0" srcdoc="%s"></iframe>
<script>
onload = () => {
  const page = document.querySelector("iframe").contentDocument;
  const all = query => [...page.querySelectorAll(query)];
  const height = page.documentElement.scrollHeight;
  all("details").forEach(each => each.open = true);
  const tables = all(".scroll").map(box => {
    const result = box.querySelector("td:not(.label)");
    return {
      caption: box.previousElementSibling.textContent,
      cut: box.scrollWidth > box.clientWidth,
      result: !result || result.getBoundingClientRect().right <= box.getBoundingClientRect().right + 1,
    };
  });
  const shown = () => [...new Set(all("tr.s").filter(row => row.offsetHeight).map(row => row.className))];
  const before = shown();
  page.getElementById("scenario").selectedIndex = page.getElementById("method").selectedIndex = 2;
  const overflow = page.documentElement.scrollWidth - page.documentElement.clientWidth;
  document.body.textContent = JSON.stringify({height, overflow, tables, before, after: shown()});
};
</script>
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    out = compute(tmp_path_factory.mktemp("paper"), "study=paper", "replications=10")
    invoke(main, "report", out)
    return (out / "report.html").read_text("utf-8")


def seen(report, width, folder):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    require(browser, "Chromium")
    (folder / "probe.html").write_text(f"<meta charset=utf-8>{PROBE % (width, html.escape(report))}", "utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        *QUIET.split(),
        f"--user-data-dir={folder / 'user'}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, "--dump-dom", (folder / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    return json.loads(html.unescape(re.search(r"<body>(\{.*\})", dom, re.DOTALL)[1]))


@pytest.mark.parametrize("width", [1400, 390])
def test_tables_show_their_results_and_filter_without_scripts(report, width, tmp_path):
    found = seen(report, width, tmp_path)
    assert "<script" not in report
    assert found["overflow"] == 0
    assert any(table["caption"].startswith("Table 2") for table in found["tables"])
    assert [table for table in found["tables"] if not table["result"]] == []
    if width == 1400:
        assert [table for table in found["tables"] if table["cut"]] == []
    assert len(found["before"]) == 11 * 5
    assert found["after"] == ["m m1 s s1"]
