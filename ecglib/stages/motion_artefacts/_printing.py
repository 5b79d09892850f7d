"""What the writers of both parts of the chapter share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import pandas as pd

from ecglib.beats import DETECTORS

Draw = Callable[..., Any]
DETECTOR = {"detector": ("Detector", "method")}


def if_studied(write: Callable[..., None]) -> Callable[..., None]:
    """Make a writer skip a part that is switched off, and label the results of a simulated one."""

    @wraps(write)
    def writer(chapter: Any, part: Any, **options: Any) -> None:
        if part is not None:
            chapter.simulated = part.simulated
            write(chapter, part, **options)

    return writer


def print_table(
    chapter: Any,
    name: str,
    frame: pd.DataFrame,
    caption: str,
    columns: dict[str, Any],
    rows: pd.DataFrame | None = None,
    **values: Any,
) -> None:
    """Save a table whole, and print those of its `columns` that hold anything."""
    rows = frame if rows is None else rows
    filled = {key: how for key, how in columns.items() if rows[key].notna().any()}
    chapter.table(name, frame, caption, columns=filled, rows=rows, **values)


def numeric(key: str, heading: str) -> dict[str, tuple[str, str]]:
    """Describe a column of numbers that are already worded, so that it is aligned as numbers."""
    return {key: (heading, f"{{{key}}}")}


def save_tables(chapter: Any, **tables: pd.DataFrame) -> None:
    """Save tables as CSV without printing them."""
    for name, table in tables.items():
        chapter.table(name, table, report=False)


def own_first(detectors: list[str]) -> list[str]:
    """Put the user's own detectors before the built-in ones."""
    return sorted(detectors, key=lambda name: name in DETECTORS)
