"""Measure one record, whether it holds an ECG or intervals, with its labels if it has any."""

from dataclasses import dataclass, replace
from typing import Any

from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.beats import HUMAN, Species, detect_beats, is_live
from ecglib.errors import EcgError
from ecglib.io import Record, Rhythm, file_kind, read_rhythm, review_note
from ecglib.leads import standard_name
from ecglib.measures import Measures, measure
from ecglib.recording import Recording

_FEWEST_SHOWN = 5
_RHYTHM_KINDS = ("intervals", "beats", "rate")
_RHYTHM_OPTIONS = ("fs", "columns", "time", "time_unit", "sheet", "decimal")


@brief
@dataclass(frozen=True, eq=False)
class Measured:
    """A record's measures, and what they rest on. `about` is the record's `info`."""

    result: Measures
    subject: str
    kind: str
    beats_from: str
    waves_from: str
    about: dict[str, str]
    reading: tuple[str, ...]


@checked
def measure_record(
    record: Record,
    *,
    labels: bool = True,
    kind: str | None = None,
    units: str | None = None,
    lead: str | None = None,
    window_s: float = 300.0,
    skip_poor: bool = True,
    species: Species = HUMAN,
) -> Measured:
    """Read a record and `measure` it.

    Parameters
    ----------
    record
        A record of a dataset. Its file may hold intervals or beat times.
    labels
        Whether to use the record's own beats, types, boundaries and unscored stretches.
    kind
        ``ecg``, ``intervals`` or ``beats``, where the file does not tell.
    units
        The unit of intervals or beat times, where the file does not tell.
    lead, window_s, skip_poor, species
        As in `measure`.

    Returns
    -------
    Measured
        The `result`, with `beats_from` and `waves_from`, which say whose they are.

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> measure_record(PhantomRecord("one", {"duration": 10, "fs": 250})).beats_from
    'labels'
    """
    source = _load(record, kind, units)
    given: dict[str, Any] = {}
    if isinstance(source, Rhythm):
        kind, beats_from, waves_from = source.kind, "device", ""
    else:
        given = {"lead": lead} | (_labels(record) if labels else {})
        kind = "ecg"
        beats_from, waves_from = (
            "default" if given.get(k) is None else "labels" for k in ("beats", "waves")
        )
    result = measure(source, window_s=window_s, skip_poor=skip_poor, species=species, **given)
    result, reading = replace(result, name=record.name), tuple(source.notes)
    return Measured(result, record.subject, kind, beats_from, waves_from, record.info(), reading)


def opening(
    record: Record, length_s: float, kind: str | None, units: str | None
) -> Recording | Rhythm:
    """Return the first seconds of an ECG, or all of a list of intervals."""
    source = _load(record, kind, units)
    return source if isinstance(source, Rhythm) else source.crop(0, length_s)


def excerpt(record: Record, lead: str | None, length_s: float = 150.0) -> Recording:
    """Return the first seconds of one live lead of an ECG: `lead` if possible, else II or any."""
    ecg = record.read().crop(0, length_s)
    names = sorted(ecg.leads, key=lambda name: (name != standard_name(lead or "II"), name != "II"))
    return ecg.select([next((name for name in names if is_live(ecg.lead(name))), names[0])])


def suits_steps(record: Record, lead: str | None, species: Species) -> bool:
    """Tell whether the `excerpt` holds enough beats to show the notebook's steps on."""
    ecg = excerpt(record, lead)
    return len(detect_beats(ecg.signal, ecg.fs, species=species)) >= _FEWEST_SHOWN


def _load(record: Any, kind: str | None, units: str | None) -> Recording | Rhythm:
    if not hasattr(record, "request") or record.database:
        return record.read()
    if not units and (kind or file_kind(record.path, record.request)) not in _RHYTHM_KINDS:
        return record.read()
    if record.request.start_s or record.request.stop_s is not None:
        raise EcgError("A list of intervals is measured whole. Leave start_s and stop_s out.")
    options = {name: getattr(record.request, name) for name in _RHYTHM_OPTIONS}
    return read_rhythm(record.path, kind=kind, units=units, **options)  # type: ignore[arg-type]


def _labels(record: Record) -> dict[str, Any]:
    beats = record.beats()
    if beats is not None and record.database == "ludb" and not review_note(record):
        beats = beats["sample"]  # its labels have no types
    return {"beats": beats, "waves": record.waves(), "unscored": record.unscored()}
