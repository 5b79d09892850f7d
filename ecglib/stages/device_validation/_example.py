"""Choose the pair that the notebook walks through, and crop it so that the steps are quick."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ecglib.errors import EcgWarning, unknown
from ecglib.io import Rhythm
from ecglib.leads import standard_name
from ecglib.phantom import VirtualRecorder
from ecglib.recording import Recording
from ecglib.stages.device_validation._inputs import Inputs
from ecglib.stages.device_validation._pairs import Pair
from ecglib.sync import named_leads, synchronise

_ECG_S, _RHYTHM_S = 60, 900
_MOST_BYTES = 20e6
_MOST_TRIES = 2
_FEWEST_INTERVALS = 10
_SINUS_ARRHYTHMIA = "24"  # of Daniel's signals, nearly all have a rate too steady to align by
_STAND_IN = VirtualRecorder(fs=250, noise_mv=0.01, offset_s=1.5, drift_ppm=500, leads=["II"])

Devices = dict[str, Recording | Rhythm]


def example_pair(
    chapter: Any,
    inputs: Inputs,
    name: str | None = None,
    *,
    leads: Sequence[str] | None,
    lead_map: Mapping[str, str],
) -> Devices:
    """Return the start of a pair's `reference` and `test`, on one lead, and say which pair it is.

    The pair called `name` is tried first. Heart rates and tables have no beats to pair, and very
    long files are slow to read, so the phantom and a virtual recorder stand in for them.
    """
    if name is not None and name not in (names := [pair.name for pair in inputs.pairs]):
        raise unknown("pair", name, names)
    first = name or _SINUS_ARRHYTHMIA * inputs.daniel
    for pair in sorted(inputs.pairs, key=lambda pair: pair.name != first)[:_MOST_TRIES]:
        with suppress(Exception), warnings.catch_warnings(action="error", category=EcgWarning):
            if devices := _suitable(pair, leads or (), lead_map):  # `map` lists any failure
                if inputs.virtual:
                    chapter.example([pair.reference])
                else:
                    chapter.text("The example is the start of the pair {name}.", name=pair.name)
                return devices
    heart = chapter.example([]).read().select(["II"])
    return {"reference": heart, "test": _STAND_IN.record(heart)}


def _suitable(pair: Pair, leads: Sequence[str], lead_map: Mapping[str, str]) -> Devices | None:
    if sum(file.stat().st_size for file in set(pair.files)) > _MOST_BYTES:
        return None
    with warnings.catch_warnings(action="ignore"):
        reference, test = pair.read()
    wanted = [*map(standard_name, leads), "II"]
    tied = {}
    if isinstance(reference, Recording) and isinstance(test, Recording):
        tied = named_leads(reference, test, lead_map)
    theirs = [*(lead for lead in wanted if lead in tied.values()), *tied.values(), *wanted]
    ours = [lead for lead in tied if tied[lead] == theirs[0]]
    devices = {"reference": _start(reference, theirs), "test": _start(test, ours)}
    paired = synchronise(*devices.values()).intervals
    return devices if paired is not None and len(paired) >= _FEWEST_INTERVALS else None


def _start(side: Recording | Rhythm, leads: Sequence[str]) -> Recording | Rhythm:
    if isinstance(side, Recording):
        lead = next(lead for lead in (*leads, *side.leads) if lead in side.leads)
        return side.select([lead]).crop(0, min(_ECG_S, side.duration_s))
    late = int((side.times_s > side.times_s[0] + _RHYTHM_S).sum())
    columns = {key: getattr(side, key) for key in ("times_s", "intervals_ms", "follows", "normal")}
    kept = {key: v[: len(v) - late] for key, v in columns.items() if v is not None}
    return replace(side, **kept)
