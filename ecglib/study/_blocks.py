"""The blocks of a chapter: prose and tables made fit to show, and collected from a notebook.

`Chapter` attaches a block to each thing that it shows, so the report follows the notebook's order.
"""

import base64
import html
import math
import re
import string
import struct
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import count, method_name, number, record_name
from ecglib.errors import unknown

MEDIA_TYPE = "application/vnd.ecglib.block+json"

Block = dict[str, Any]

MISSING = "–"

_PUNCTUATION = re.compile(f"[{re.escape(string.punctuation)}]")
_ROWS_WARNING = re.compile(r"EcgWarning: (.*\(lines? \d.*)")
_CONTROL = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")

Columns = Mapping[str, str | tuple[str, str]]

_MOST_ROWS_IN_NOTEBOOK = 60


def collect(notebook: Any, folder: Path) -> list[Block]:
    """Return the blocks in order. Pictures and Markdown shown without `Chapter` count too.

    So do warnings about the rows of a table, which a run would otherwise show to nobody. A
    table or figure in a cell tagged `no-report` is spare: printed only if the author cites it.
    """
    blocks: list[Block] = []
    for place, cell in enumerate(notebook.cells, start=1):
        hidden = "no-report" in cell.metadata.get("tags", [])
        found = [{"kind": "text", "markdown": cell.source}] if cell.cell_type == "markdown" else []
        for position, output in enumerate(cell.get("outputs", []), start=1):
            data = output.get("data", {})
            if MEDIA_TYPE in data:
                found.append(dict(data[MEDIA_TYPE]))
            elif "image/png" in data and MEDIA_TYPE not in output.metadata and not hidden:
                found.append(_plain_picture(data["image/png"], f"cell{place}_{position}", folder))
            elif "text/markdown" in data and MEDIA_TYPE not in output.metadata:
                found.append({"kind": "text", "markdown": data["text/markdown"]})
            elif output.get("name") == "stderr":
                told = _ROWS_WARNING.findall(output["text"])
                found += [{"kind": "text", "markdown": escape(warning)} for warning in told]
        for block in found:
            if hidden and block["kind"] in ("table", "figure"):
                blocks.append(block | {"kind": f"spare_{block['kind']}"})
            elif not (hidden and block["kind"] == "text"):
                blocks.append(block)
    # A table or figure that is shown again replaces its file, so only the last showing holds.
    last = {(block["kind"], block.get("name")): block for block in blocks}
    return [b for b in blocks if "caption" not in b or last[b["kind"], b["name"]] is b]


def _plain_picture(encoded: str, name: str, folder: Path) -> Block:
    picture = base64.b64decode(encoded)
    (folder / "figures").mkdir(exist_ok=True)
    (folder / "figures" / f"{name}.png").write_bytes(picture)
    width, height = struct.unpack(">II", picture[16:24])  # PNG's header; Jupyter draws at 100 dpi
    size = {"width_in": width / 100, "height_in": height / 100}
    return {"kind": "figure", "name": name, "caption": "", **size}


class Markup(str):
    """Markdown written by the library, which a template takes in unescaped."""


def one_line(text: str) -> str:
    """Replace line breaks and control characters by spaces."""
    return _CONTROL.sub(" ", text)


def says_simulated(text: str) -> bool:
    """Tell whether a text says that its data are simulated, and not merely the noise in them."""
    return bool(re.search(r"(?i)simulated(?! (\w+ )?(noise|motion|wander|hum)\b)", text))


def escape(text: str) -> str:
    """Return Markdown that shows `text` letter for letter."""
    return _PUNCTUATION.sub(r"\\\g<0>", one_line(text))


def show(value: Any, spec: str = "") -> str:
    """Format a value as plain text: a true minus sign, no negative zero, a dash where missing."""
    if spec == "method":
        return method_name(one_line(value)) if isinstance(value, str) else show(value)
    if spec == "record":
        return record_name(one_line(str(value)))
    if isinstance(value, list | tuple):
        return ", ".join(show(part, spec) for part in value)
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return MISSING
    if isinstance(value, bool | np.bool_) and not spec:
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return one_line(str(value))
    if spec.startswith("count "):  # "{n:count record}" is "1 record" or "2 records"
        return count(float(value), spec.removeprefix("count "))
    if math.isinf(value):
        return "∞" if float(value) > 0 else "−∞"
    if spec.endswith("d"):  # counts become floats in a column with gaps
        value = round(value)
    elif not spec and not isinstance(value, Integral):
        spec = ".0f" if abs(float(value)) >= 1e4 else ".4g"
    return number(value, spec)


class _Filler(string.Formatter):
    def __init__(self, finish: Callable[[str], str]) -> None:
        self._finish = finish

    def format_field(self, value: Any, spec: str) -> str:
        return value if isinstance(value, Markup) else self._finish(show(value, spec))


def fill(template: str, values: Mapping[str, Any], finish: Callable[[str], str]) -> str:
    """Fill `{name:spec}` fields, passing each value's text through `finish`."""
    return _Filler(finish).vformat(template, (), values) if values else template


def for_notebook(markdown: str) -> str:
    """Word the references that only the report can resolve, and keep dollars from MathJax."""
    markdown = markdown.replace("@sec:networks", "the model card")
    markdown = re.sub("@sec:(limits|agreement)", "the manual's page on statistics", markdown)
    kinds = {"fig": "Figure", "tbl": "Table", "eq": "Equation", "sec": "Chapter"}
    markdown = re.sub(
        r"(?<!\\)@(fig|tbl|eq|sec):(\w+)", lambda ref: f"{kinds[ref[1]]} `{ref[2]}`", markdown
    )
    markdown = re.sub(
        r"(?<![\\\w])@([a-z]+)(\d{4})", lambda ref: f"{ref[1].title()} {ref[2]}", markdown
    )
    return markdown.replace(r"\$", "<span>&#36;</span>")


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a named index into the columns, and drop any other."""
    keep = any(name is not None and name not in frame.columns for name in frame.index.names)
    return frame.reset_index(drop=not keep)


def present(frame: pd.DataFrame, columns: Columns | None) -> dict[str, Any]:
    """Return the headings, the cells as text, and which columns hold numbers."""
    chosen: Mapping[Any, Any] = columns or {name: str(name) for name in frame.columns}
    header, cells, numeric = [], [], []
    for key, entry in chosen.items():
        heading, spec = (entry, "") if isinstance(entry, str) else entry
        header.append(show(heading))
        if "{" in spec:
            rows = [{str(k): v for k, v in row.items()} for row in frame.to_dict("records")]
            texts = [fill(spec, row, str) for row in rows]
            blank = fill(spec, dict.fromkeys(map(str, frame.columns)), str)
            cells.append([MISSING if text == blank else text for text in texts])
            numeric.append(all(text[:1] in f"0123456789+−(∞<>≥≤{MISSING}" for text in texts))
            continue
        if key not in frame.columns:
            raise unknown("column", key, frame.columns)
        column = frame[key].infer_objects()
        cells.append([show(value, spec or _default_spec(column)) for value in column])
        numeric.append(column.dtype.kind in "iuf")
    return {
        "header": header,
        "rows": [list(r) for r in zip(*cells, strict=True)],
        "numeric": numeric,
    }


def _default_spec(column: pd.Series) -> str:
    """Give a column of floats one number of decimals: four digits for its largest value."""
    if column.dtype.kind != "f":
        return ""
    values = np.abs(column.to_numpy(float, na_value=np.nan))
    values = values[np.isfinite(values)]
    if (values == values.round()).all():
        return ".0f"
    return f".{int(np.clip(3 - np.floor(np.log10(values.max())), 0, 6))}f"


def as_html(table: Mapping[str, Any]) -> str:
    """Draw a presented table for the notebook."""

    def row(cells: list[str], tag: str) -> str:
        sides = ("right" if numeric else "left" for numeric in table["numeric"])
        inner = "".join(
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{inner}</tr>"

    body = "".join(row(cells, "td") for cells in table["rows"][:_MOST_ROWS_IN_NOTEBOOK])
    more = len(table["rows"]) - _MOST_ROWS_IN_NOTEBOOK
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><thead>{row(table["header"], "th")}</thead>'
        f"<tbody>{body}</tbody></table>" + (f"<p>and {more} more rows</p>" if more > 0 else "")
    )
