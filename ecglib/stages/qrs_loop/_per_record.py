"""One record's loop, reduced to what the chapter needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecglib._brief import brief
from ecglib._checks import checked
from ecglib._wording import sentence
from ecglib.io import Record
from ecglib.recording import Recording
from ecglib.vcg import delta_max, representative_loop, uses_frank

STEPS = ("delta_max_all", "delta_max_unsynchronised", "delta_max")
_FEWEST_BEATS_IN_HALF = 5


@brief
@dataclass(frozen=True, eq=False)
class RecordLoop:
    """One record's row of figures, and its loop as columns `time_ms`, `x_mv`, `y_mv` and `z_mv`."""

    row: dict[str, Any]
    loop: pd.DataFrame


@checked
def record_loop(record: Record, **options: Any) -> RecordLoop:
    """Run `representative_loop` on a record with these `options`, and keep what a report needs."""
    return _reduce(record, record.read(), options)


def record_loops(record: Record, methods: Sequence[str], **options: Any) -> dict[str, RecordLoop]:
    """Return `record_loop` by each method. If one fails all do, so they share their records."""
    recording = record.read()
    return {method: _reduce(record, recording, options | {"method": method}) for method in methods}


def _reduce(record: Record, recording: Recording, options: dict[str, Any]) -> RecordLoop:
    result = representative_loop(recording, **options)
    kept, ranges = result.aligned[result.kept], np.ptp(result.loop, axis=0)
    live = ranges > 1e-6 * ranges.max()
    shares = np.abs(kept - result.loop).max(axis=(0, 1))[live] / ranges[live]
    halves = np.array_split(kept, 2)
    enough = len(halves[1]) >= _FEWEST_BEATS_IN_HALF
    row = {
        "record": record.name,
        "subject": record.subject,
        "diagnosis": sentence(record.info().get("diagnosis") or "not stated"),
        "method": options.get("method", "default"),
        "frank_leads": uses_frank(recording, options.get("transform", "auto")),
        "beats": len(result.kept),
        "rejected_percent": 100 * (1 - result.kept.mean()),
        "qrs_ms": result.qrs_ms,
        "loop_ms": np.ptp(result.time_ms),
        "isoelectric": result.isoelectric,
        "mains_hz": result.mains_hz or np.nan,
        **{step: getattr(result, step) for step in STEPS},
        "smallest_range_mv": ranges[live].min(),
        "worst_on_smallest_axis": shares.argmax() == ranges[live].argmin(),
        "delta_max_first_half": delta_max(halves[0]) if enough else np.nan,
        "delta_max_second_half": delta_max(halves[1]) if enough else np.nan,
    }
    axes = dict(zip(("x_mv", "y_mv", "z_mv"), result.loop.T.round(6), strict=True))
    return RecordLoop(row, pd.DataFrame({"record": record.name, "time_ms": result.time_ms, **axes}))
