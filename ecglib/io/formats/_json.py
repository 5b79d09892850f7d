"""JSON logs: packets of samples with a stamp (Movesense), a row per sample, or named arrays."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecglib.errors import EcgError
from ecglib.io._channel_names import is_time, kind, names_ecg, split_unit
from ecglib.io._limits import MAX_NESTING, MAX_PARSED_BYTES, check_size, too_deep
from ecglib.io._source import Request, Source, Trace
from ecglib.io.formats._matlab_numpy import from_arrays
from ecglib.io.text._columns import from_columns
from ecglib.io.text._table import find_encoding

Entry = dict[str, Any]


def read_json(path: Path, request: Request) -> Source:
    """Read one JSON document, or one on each line."""
    check_size(path.stat().st_size, MAX_PARSED_BYTES)
    data = path.read_bytes()
    text = data.decode(find_encoding(data[:4096]), "replace")
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        try:
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
        except json.JSONDecodeError:
            raise EcgError(
                f"It is neither one JSON document nor one on each line ({error.msg}, on line "
                f"{error.lineno:,}). Correct that, or export it again."
            ) from error
    streams: dict[str, list[Entry]] = defaultdict(list)
    for place, entry in _timed_entries(document, "", 0):
        streams[place].append(entry)
    streams = {place: entries for place, entries in streams.items() if len(entries) > 2}
    if not streams:
        return from_arrays(document if isinstance(document, dict) else {"data": document}, request)
    place = max(streams, key=lambda key: (names_ecg(key), len(streams[key])))
    source = from_columns(_columns(streams[place]), request, packets=False)
    if len(streams) > 1:
        left = sum(len(entries) for key, entries in streams.items() if key != place)
        settled = [key for key in streams if names_ecg(key)] == [place]
        (source.notes if settled else source.warnings).append(
            f"Of its {len(streams)} streams, the {'ECG' if settled else 'longest'} was read, and "
            f"{left:,} entries of the others were left out."
        )
    return source


def _timed_entries(node: Any, place: str, depth: int) -> Iterator[tuple[str, Entry]]:
    """Every object that has a numeric time stamp, with the keys that lead to it."""
    if depth > MAX_NESTING:
        raise too_deep()
    if isinstance(node, dict):
        if any(_is_number(value) and is_time(split_unit(key)[0]) for key, value in node.items()):
            yield f"{place}/{','.join(node)}", node
        for key, value in node.items():
            yield from _timed_entries(value, f"{place}/{key}", depth + 1)
    elif isinstance(node, list) and node and not _is_number(node[0]):
        for item in node:
            yield from _timed_entries(item, place, depth + 1)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _columns(entries: list[Entry]) -> list[Trace]:
    first = entries[0]
    lists = [k for k, v in first.items() if isinstance(v, list) and v and _is_number(v[0])]
    sizes = [len(entry[lists[0]]) for entry in entries] if lists else 1
    columns: list[Trace] = []
    for key, value in first.items():
        name, unit = split_unit(key)
        if key in lists and len(value) == len(first[lists[0]]):
            values = np.concatenate([np.asarray(entry[key], dtype=float) for entry in entries])
        elif _is_number(value) and (not lists or is_time(name) or kind(name, unit) == "other"):
            values = np.repeat(np.array([entry[key] for entry in entries], dtype=float), sizes)
        else:
            continue
        columns.append(Trace(name, values, math.nan, unit, None, (len(columns), key)))
    return columns
