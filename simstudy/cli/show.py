"""What `report` and `status` print."""

import shlex
import warnings
from pathlib import Path

from fmcure_core.shared import Table
from simstudy.store.commands import pasteable
from simstudy.store.contents import read
from simstudy.store.folder import Store
from simstudy.summarise.labels import Labels, heading
from simstudy.summarise.progress import as_ranges, unfinished


def show_report(out: Path) -> None:
    from simstudy.report.write import write_report

    summary, headline = write_report(out)
    print(headline)
    print(f"Tables:  {out / 'tables'}\nFigures: {out / 'figures'}\nReport:  {out / 'report.html'}")
    contents = summary.contents
    if failed := contents.count("failed"):
        method, fits = max(
            (pair for each in contents.fits.values() for pair in each.items()),
            key=lambda pair: pair[1].failed.sum(),
        )
        warnings.warn(
            f"{failed:,} of {contents.count('done'):,} fits failed; tables/failures.csv counts them. "
            f"For example, {method}: {fits.messages[int(fits.failed.argmax())]}",
            stacklevel=1,
        )
    if thinned := contents.count("dropped_rows"):
        warnings.warn(
            f"{thinned:,} fits dropped rows with a missing value or a gap of length zero.", stacklevel=1
        )
    if summary.partial:
        status = pasteable(["simstudy", "status", str(out)])
        warnings.warn(f"{summary.partial} For what is left, run: {status}", stacklevel=1)


def show_status(out: Path) -> None:
    contents = read(Store(out), values=False)
    labels, rows = Labels(contents.cells), []
    for cell in contents.cells:
        for method, fits in contents.fits[cell.key].items():
            counts = fits.counted.sum(), fits.failed.sum(), (~fits.done).sum()
            rows.append(
                [cell.key, *(labels.value(cell, name) for name in labels.columns), method, *map(str, counts)]
            )
    header = ["scenario", *map(heading, labels.columns), "method", "done", "failed", "missing"]
    print(Table(header, rows, notes=labels.legend, labels=len(header) - 3).text())
    missing = contents.planned - contents.count("done")
    print(f"{contents.count('counted'):,} done, {contents.count('failed'):,} failed, {missing:,} missing.")
    for plan, shards in unfinished(contents):
        command = pasteable([*shlex.split(plan.command), f"out={out}"])
        if plan.shards > 1:
            print(
                f"Resubmit shards {as_ranges(shards)} of: {command} shard.count={plan.shards} shard.index=N"
            )
        else:
            print(f"To go on: {command}")
