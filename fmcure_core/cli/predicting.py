"""`fmcure predict`: a saved fit applied to the rows of a file."""

from pathlib import Path
from typing import Any

import pandas as pd

import fmcure_core as fm
from fmcure_core.results.saving import predictor_of


def predictions(
    model: Path, file: Path, times: list[float], of: str, frailty: str, interval: bool, **reading: Any
) -> pd.DataFrame:
    """A row for each row of the file, with its id if it has the fit's column of ids."""
    fit = fm.load(model)
    predictor = predictor_of(fit)
    if not times and not predictor.has_cure:
        raise ValueError("This model has no cure, so give the --times at which to predict survival.")
    ids = [] if predictor.roles.subject is None else [str(predictor.roles.subject)]
    text = set(ids) - set(predictor.encoding.columns) | predictor.encoding.text_columns
    rows = fm.read_table(
        file,
        expected=[*map(str, predictor.encoding.columns), *ids],
        text=map(str, text),
        **reading,
    )
    table = rows[[name for name in ids if name in rows]].copy()
    table.insert(0, rows.index.name or "row", rows.index, allow_duplicates=True)
    ends = {"estimate": "", "lower": "_lower", "upper": "_upper"} if interval else {"estimate": ""}
    if predictor.has_cure:
        cure = fit.predict_cure(rows, frailty, interval)
        for name, suffix in ends.items():
            table[f"cure{suffix}"] = cure[name] if interval else cure
    for time in times:
        survival = fit.predict_survival(rows, [time], of, frailty, interval)
        for name, suffix in ends.items():
            table[f"survival_{time:.15g}{suffix}"] = survival[name if interval else time].to_numpy()
    return table


def read_times(given: tuple[str, ...]) -> list[float]:
    try:
        return list(dict.fromkeys(float(part) for text in given for part in text.replace(",", " ").split()))
    except ValueError:
        raise ValueError(f"--times must be numbers such as 6,12,24, not {' '.join(given)!r}.") from None
