"""`fmcure predict`: a saved fit applied to the rows of a file."""

from pathlib import Path
from typing import Any

import pandas as pd

import fmcure_core as fm
from fmcure_core.results.saving import predictor_of


def predictions(
    model: Path,
    file: Path,
    times: list[float],
    of: str,
    frailty: str | None,
    event_free: float,
    events: bool,
    from_history: bool,
    interval: bool,
    level: float,
    **reading: Any,
) -> pd.DataFrame:
    """Returns a row of predictions for each row of the file, or with `from_history` for each subject.

    They have ids if the file has the fit's column of ids.
    """
    predictor = predictor_of(fit := fm.load(model))
    if not times and (events or not predictor.has_cure):
        raise ValueError(
            "Give the --times at which to predict: this model has no cure, or --events is asked for."
        )
    if (events or from_history) and (of != "population" or event_free):
        raise ValueError("--of and --event-free are for survival, and cannot go with --events or --next.")
    if of != "population" and not times:
        raise ValueError("--of says whose survival to predict. Give the --times too.")
    if from_history and (events or interval or frailty):
        raise ValueError("--next cannot go with --events, --interval or --frailty.")
    ids = [] if predictor.roles.subject is None else [str(predictor.roles.subject)]
    text = set(ids) - set(predictor.encoding.columns) | predictor.encoding.text_columns
    expected = [*predictor.encoding.columns, *(predictor.roles.columns.values() if from_history else ids)]
    rows = fm.read_table(file, expected=map(str, expected), text=map(str, text), **reading)
    if from_history:
        names = {time: f"survival_{time:.15g}" for time in times}
        return fit.predict_next(rows, times).rename(columns=names).reset_index()

    table = rows[[name for name in ids if name in rows]].copy()
    table.insert(0, rows.index.name or "row", rows.index, allow_duplicates=True)
    ends = {"estimate": "", "lower": "_lower", "upper": "_upper"} if interval else {"estimate": ""}
    # With --of death, --event-free is a time alive, on which the chance of cure is not conditioned.
    if predictor.has_cure and not (event_free and of == "death"):
        cure = fit.predict_cure(
            rows, frailty or ("average" if events else "zero"), interval, level, event_free
        )
        for name, suffix in ends.items():
            table[f"cure{suffix}"] = cure[name] if interval else cure
    for time in times:
        if events:
            found = fit.predict_events(rows, [time], frailty or "average", interval, level)
        else:
            found = fit.predict_survival(rows, [time], of, frailty or "zero", interval, event_free, level)
        for name, suffix in ends.items():
            table[f"{'events' if events else 'survival'}_{time:.15g}{suffix}"] = found[
                name if interval else time
            ].to_numpy()
    return table


def read_times(given: tuple[str, ...], flag: str = "--times") -> list[float]:
    try:
        return list(dict.fromkeys(float(part) for text in given for part in text.replace(",", " ").split()))
    except ValueError:
        raise ValueError(f"{flag} must be numbers such as 6,12,24, not {' '.join(given)!r}.") from None
