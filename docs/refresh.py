"""Runs the manual's examples, and writes their output and pictures into it.

Each page runs in an empty folder, and its Python blocks are one session. CONTRIBUTING.md has the markup.
"""

import argparse
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path

import pandas as pd
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(?P<language>\w+) ?(?P<tags>[^\n]*)\n(?P<body>.*?)^```$", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"!\[[^]]*\]\(([^)]*images/([^)]+))\)")
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)")
COMMANDS = {"sh": ["sh", "-ec"], "r": ["Rscript", "-e"]}
#: The one file of a clone that an example reads.
BLADDER = "fmcure_core/io/bladder1.csv"
PICTURE_WIDTH = 900


def is_example(block):
    return block["language"] in ("python", *COMMANDS) or block["tags"].startswith("file=")


def run_block(language, code, session):
    """Returns the standard output. Warnings and progress bars go to standard error, and are left out."""
    if language == "python":
        with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings(action="ignore"):
            exec(code, session)
        return printed.getvalue()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [*COMMANDS[language], code], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{code}\n{done.stderr}")
    return done.stdout


def excerpt(printed, tags):
    """Returns all the lines, or those that a tag such as lines=1-3,8 names."""
    lines = [line.rstrip() for line in printed.rstrip().splitlines()]
    if chosen := re.search(r"lines=(\S+)", tags):
        kept, end = [], 0
        for span in chosen[1].split(","):
            first, _, last = span.partition("-")
            if int(first) > end + 1:
                kept.append("...")
            end = int(last or first)
            kept += lines[int(first) - 1 : end]
        lines = kept + (["..."] if end < len(lines) else [])
    return "\n".join(lines) + "\n"


def agree(shown, printed):
    """Whether two outputs differ only in spacing, in counts of iterations, and by rounding."""
    old, new = (NUMBER.split(re.sub(r"\d+ iterations|-{2,}", "", text)) for text in (shown, printed))
    if [words.split() for words in old[::2]] != [words.split() for words in new[::2]]:
        return False
    for one, other in zip(old[1::2], new[1::2], strict=True):
        digits, _, exponent = one.partition("e")
        decimals = len(digits.partition(".")[2])
        last_place = 10.0 ** (int(exponent or 0) - min(decimals, 4)) if decimals else 0.0
        if abs(float(one) - float(other)) > 1.5 * last_place:
            return False
    return True


def require_no_errors():
    """A study exits with 0 even when every fit of a method raises."""
    for table in Path().rglob("failures.csv"):
        if pd.read_csv(table)[["error", "crashed", "missing"]].any(axis=None):
            raise RuntimeError(f"Fits raised errors:\n{table.read_text()}")


def save_small(source, target):
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((PICTURE_WIDTH, 2 * PICTURE_WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(128, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def refresh(page, check):
    """Runs a page in the working folder, and returns its stale outputs. With `check`, it writes nothing."""
    session, printed, stale = {"__name__": "__main__"}, "", []

    def visit(block):
        nonlocal printed
        if block["tags"].startswith("file="):
            Path(block["tags"].removeprefix("file=")).write_text(block["body"])
        elif is_example(block):
            printed = run_block(block["language"], block["body"], session)
        elif block["tags"].startswith("output"):
            fresh = excerpt(printed, block["tags"])
            if not agree(block["body"], fresh):
                stale.append(f"{page.name} shows\n{block['body']}but the example prints\n{fresh}")
                return f"```text {block['tags']}\n{fresh}```"
        return block[0]

    text = BLOCK.sub(visit, page.read_text(encoding="utf-8"))
    require_no_errors()
    for link, name in PICTURE.findall(text):
        if len(drawn := list(Path().rglob(name))) != 1:
            raise RuntimeError(f"{page.name} shows {name}, and its examples drew {len(drawn)} of that name.")
        if not check:
            save_small(drawn[0], page.parent / link)
    if stale and not check:
        page.write_text(text, encoding="utf-8")
    return stale


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="By default, all that show output.")
    parser.add_argument("--check", action="store_true", help="Write nothing, and fail if an output is stale.")
    given = parser.parse_args()
    showing = [page for page in PAGES if "\n```text output" in page.read_text(encoding="utf-8")]
    stale = []
    for page in [page.resolve() for page in given.pages] or showing:
        print(page.name, flush=True)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            if BLADDER in page.read_text(encoding="utf-8"):
                Path(BLADDER).parent.mkdir(parents=True)
                shutil.copy(ROOT / BLADDER, BLADDER)
            stale += refresh(page, given.check)
    if stale and given.check:
        sys.exit("\n".join([*stale, "Run python docs/refresh.py, and read the prose around what changes."]))


if __name__ == "__main__":
    main()
