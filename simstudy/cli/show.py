"""What `report` and `status` print."""

import shlex
from pathlib import Path

from fmcure_core.shared import Table
from simstudy.report.write import warn_of_shortfalls
from simstudy.store.commands import pasteable
from simstudy.store.contents import read
from simstudy.store.folder import Store
from simstudy.summarise.labels import Labels, heading
from simstudy.summarise.progress import as_ranges, unfinished


def show_report(out: Path) -> None:
    from simstudy.report.write import write_report
    from simstudy.run.engines import granted_cpus

    summary, headline = write_report(out, granted_cpus())
    print(headline)
    print(f"Tables:  {out / 'tables'}\nFigures: {out / 'figures'}\nReport:  {out / 'report.html'}")
    warn_of_shortfalls(summary, out)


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
