"""The change in delta_max between a subject's visits (Kijonka et al. 2024, section 2.6)."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from ecglib._arrays import ratio
from ecglib.errors import EcgError, unknown
from ecglib.io import Record

# Kijonka et al. write "greater than 10%" of a quantity that is itself in percent: read as points.
NOTABLE_POINTS = 10

Visits = dict[str, dict[str, date | None]]
_COLUMNS = [
    "subject",
    "earlier",
    "later",
    "days",
    "beats_earlier",
    "beats_later",
    "before",
    "after",
]


def plan_visits(records: Sequence[Record], given: Mapping[str, Sequence[str]]) -> Visits:
    """Return each subject's records in the order of the visits, with their dates where known.

    `given` lists the records of some subjects, earliest first. The others keep the subject that
    their database gives them, and go by the date in the header, or by name if one has no date.
    """
    dates = {record.name: _date(record) for record in records}
    listed = Counter(name for names in given.values() for name in names)
    for name, times in listed.items():
        if name not in dates:
            raise unknown("record in visits", name, dates)
        if times > 1:
            raise EcgError(f"visits lists record {name!r} {times} times. List each record once.")
    rest: dict[str, list[str]] = {}
    for record in records:
        if record.name in listed:
            continue
        if record.subject in given:
            raise EcgError(
                f"visits lists subject {record.subject!r} without its record {record.name!r}. "
                "Add that record, or call the subject something else."
            )
        rest.setdefault(record.subject, []).append(record.name)
    for names in rest.values():
        dated = all(dates[name] for name in names)
        names.sort(key=lambda name: (str(dates[name]) * dated, name))
    return {who: {name: dates[name] for name in names} for who, names in {**given, **rest}.items()}


def compare_visits(table: pd.DataFrame, visits: Visits) -> pd.DataFrame:
    """Return a row for each visit after a subject's first, from the rows of `record_loop`.

    `change_points` is delta_max less that of the last visit that gave a loop, and `notable` says
    whether it exceeds 10 points either way. `change_percent` is relative to that last visit.
    """
    by_name, rows = table.set_index("record"), []
    for subject, dates in visits.items():
        for pair in pairwise(name for name in dates if name in by_name.index):
            first, last = (dates[name] for name in pair)
            days = (last - first).days if first and last else np.nan
            both = by_name.loc[list(pair)]
            rows.append((subject, *pair, days, *both["beats"], *both["delta_max"]))
    pairs = pd.DataFrame(rows, columns=_COLUMNS)
    change = (pairs["after"] - pairs["before"]).astype(float)
    return pairs.assign(
        change_points=change,
        change_percent=100 * ratio(change, pairs["before"].astype(float)),
        notable=change.abs() > NOTABLE_POINTS,
    )


def _date(record: Record) -> date | None:
    """Return the day of a PTB record. `Record.info` leaves it out, as it helps to identify."""
    with suppress(OSError, ValueError, StopIteration):
        header = next(file for file in record.files if file.suffix.lower() == ".hea")
        if found := re.search(rb"#\s*ECG date:\s*(\d+)/(\d+)/(\d{4})", header.read_bytes()):
            day, month, year = map(int, found.groups())
            return date(year, month, day)
    return None
