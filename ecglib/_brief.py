"""Print a result as a short table: aligned text in a terminal, and HTML in Jupyter."""

import dataclasses
import math
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from ecglib._wording import count

_Class = TypeVar("_Class", bound=type)
Rows = Iterable[Sequence[Any]]

_WIDTH = 100
_MOST_ITEMS = 12
_MOST_CHARACTERS = 64
_MOST_NOTES = 4
_DIGITS = 4


def brief(target: _Class) -> _Class:
    """Give a dataclass or a named tuple a short `__repr__` and `_repr_html_`.

    Put it above ``@dataclass``. Each public field gets a row, unless it is None or empty text.
    Numbers are rounded, and arrays, tables and long lists are given by their size. The sentences
    in an attribute `notes` follow the table.

    >>> @brief
    ... @dataclasses.dataclass
    ... class Fit:
    ...     slope: float
    ...     errors_ms: np.ndarray
    ...     notes: tuple[str, ...] = ()
    >>> Fit(2 / 3, np.zeros(1200), ("Two beats were left out.",))
    Fit
      slope      0.6667
      errors_ms  array of 1,200
    Two beats were left out.

    Any class may supply its own `_title`, its own `_rows`, or both. A row is a label and its cells,
    which are shortened in the same way. A first row whose label is empty holds the headings.

    >>> @brief
    ... class Score:
    ...     def _title(self):
    ...         return "Score of 2 records"
    ...     def _rows(self):
    ...         return [("", "value", "95 % CI"), ("F1 (%)", 99.5123, span(99.1, 99.8))]
    >>> Score()
    Score of 2 records
              value  95 % CI
      F1 (%)  99.51  99.1 to 99.8
    """
    for name, method in {"__repr__": _as_text, "_repr_html_": _as_html}.items():
        setattr(target, name, method)
    return target


def span(low: float, high: float) -> str:
    """Word an interval for a cell of the table."""
    return "none" if math.isnan(low) and math.isnan(high) else f"{cell(low)} to {cell(high)}"


def cell(value: Any) -> str:
    """Shorten any value to one line. Text is kept whole.

    >>> cell(12345.678), cell((0.5, 2 / 3)), cell(list(range(50)))
    ('12,346', '0.5, 0.6667', '50 items')
    """
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        return " ".join(value.split())
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        size = float(value) + 0.0  # no sign on a zero
        return f"{size:,.0f}" if 999.95 <= abs(size) < 1e12 else f"{size:.{_DIGITS}g}"
    if hasattr(value, "shape"):
        kind = "table" if hasattr(value, "columns") else "array"
        return f"{kind} of {' x '.join(f'{n:,}' for n in value.shape)}"
    if isinstance(value, Collection):
        return _items(value)
    text = "none" if value is None else str(value)
    return text if len(text) <= _MOST_CHARACTERS and "\n" not in text else type(value).__name__


def _items(values: Collection[Any]) -> str:
    def inner(item: Any) -> str:
        return f"({cell(item)})" if isinstance(item, list | tuple | Mapping) else cell(item)

    size = count(len(values), "item")
    if len(values) > _MOST_ITEMS:
        return size
    if isinstance(values, Mapping):
        text = ", ".join(f"{cell(key)}: {inner(item)}" for key, item in values.items())
    else:
        text = ", ".join(map(inner, values))
    return (text or "none") if len(text) <= _MOST_CHARACTERS else size


def _field_rows(result: Any) -> Rows:
    names = getattr(result, "_fields", None) or [each.name for each in dataclasses.fields(result)]
    for name in names:
        value = getattr(result, name)
        empty = value is None or (isinstance(value, str) and not value)
        if not (empty or name.startswith("_") or name == "notes"):
            yield name, value


def _parts(result: Any) -> tuple[str, list[list[str]], list[str]]:
    """Return the title, the rows as text of equal length, and the notes."""
    title = result._title() if hasattr(result, "_title") else type(result).__name__
    given = result._rows() if hasattr(result, "_rows") else _field_rows(result)
    rows = [[cell(value) for value in row] for row in given]
    columns = max(map(len, rows), default=0)
    notes = [str(note) for note in getattr(result, "notes", ())]
    if len(notes) > _MOST_NOTES + 1:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES:,} more notes are in .notes."]
    return title, [row + [""] * (columns - len(row)) for row in rows], notes


def _as_text(self: Any) -> str:
    title, rows, notes = _parts(self)
    # A row's last cell may run on, so a long remark does not widen its column.
    widths = [
        max((len(row[i]) for row in rows if any(row[i + 1 :])), default=0)
        for i in range(len(rows[0]) if rows else 0)
    ]
    lines = ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in rows]
    return "\n".join([title, *lines, *(textwrap.fill(note, _WIDTH) for note in notes)])


def _as_html(self: Any) -> str:
    title, rows, notes = _parts(self)

    def tag(name: str, text: str) -> str:
        return f'<{name} style="text-align:left">{escape(text)}</{name}>'

    body = "".join(
        f"<tr>{tag('th', label)}"
        f"{''.join(tag('td' if label or place else 'th', text) for text in cells)}</tr>"
        for place, (label, *cells) in enumerate(rows)
    )
    # The classes stop Jupyter from reading dollar signs in a user's text as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{tag("strong", title)}'
        f"<table>{body}</table>{''.join(tag('p', note) for note in notes)}</div>"
    )
