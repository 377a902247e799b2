"""Every stored replication as one long table."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.fit.outcome import STATUSES
from simstudy.store.contents import Contents, read
from simstudy.store.folder import Store
from simstudy.summarise.labels import Labels


def load(out: str | PathLike[str]) -> pd.DataFrame:
    """Reads every replication in a study's folder.

    Args:
        out: The folder that the study was run with as `out`.

    Returns:
        A row for each scenario, method, replication and estimand: its truth, estimate, se, lower, upper and
        p_value, and its fit's status, message, seconds and warnings.

    Example:
        After `simstudy replications=2`:

        >>> int(simstudy.load("results/default")["replication"].max())
        2
    """
    return pd.concat(tidy_parts(read(Store(Path(out)))), ignore_index=True)


def tidy_parts(contents: Contents) -> Iterator[pd.DataFrame]:
    """One part per scenario and method, all with the same column types."""
    labels = Labels(contents.cells)
    settings = pd.DataFrame([labels.identify(cell) | {"scenario": cell.key} for cell in contents.cells])
    for name, values in settings.items():
        if values.dtype == object:
            settings[name] = values.astype("string")
    for place, cell in enumerate(contents.cells):
        estimands = pd.DataFrame(cell.scenario.truths)
        for method, fits in contents.fits[cell.key].items():
            done = np.flatnonzero(fits.done)
            of_fit = pd.DataFrame(
                {
                    "status": pd.array(np.array(STATUSES)[fits.status[done]], dtype="str"),
                    "message": pd.array(
                        [fits.messages.get(index, "") for index in done.tolist()], dtype="str"
                    ),
                    "seconds": fits.seconds[done],
                    "gaps": fits.gaps[done],
                    "events": fits.events[done],
                    "warnings": pd.array(
                        ["\n".join(fits.warnings.get(index, ())) for index in done.tolist()], dtype="str"
                    ),
                }
            )
            fit, estimand = np.divmod(np.arange(len(done) * len(estimands)), len(estimands))
            parts = [
                settings.take(np.full(len(fit), place)).assign(method=method, replication=done[fit] + 1),
                estimands.take(estimand),
                pd.DataFrame({name: values[done].ravel() for name, values in fits.values.items()}),
                of_fit.take(fit),
            ]
            yield pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
