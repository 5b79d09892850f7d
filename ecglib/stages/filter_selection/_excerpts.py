"""Which records, leads and seconds the search works on."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib.beats import trained_on
from ecglib.errors import EcgError
from ecglib.filters import FilterChoice, daniel_band
from ecglib.io import Record
from ecglib.leads import INDEPENDENT, standard_name
from ecglib.noise import KINDS
from ecglib.recording import POINTS, Recording
from ecglib.waves import as_array, labels_every_beat, resolve_delineator, run_alone

_MARGIN_S = 2.0
_EXAMPLE_S = 10.0


class Excerpt(NamedTuple):
    """One lead's samples, its labels as beats x 9, and whether every beat has labels."""

    samples: np.ndarray
    labels: np.ndarray
    every_beat: bool


@checked
def split_records(
    records: Sequence[Record], *, fraction: float = 0.5, seed: int = 0, delineator: str = "dwt_peak"
) -> tuple[list[Record], list[Record]]:
    """Split by subject into records to choose on (`fraction` of subjects) and to report on.

    Subjects that the default networks were trained on fill the first split first. That leaves the
    unseen ones free for later stages; and when `delineator` is the default and any subject is
    unseen, the second split has no others. Both lists come shuffled, so any start is a sample.
    """
    subjects = {record.subject: False for record in records}
    for record in records:
        subjects[record.subject] |= trained_on(record, "delineator")
    if len(subjects) < 2 or not 0 < fraction < 1:
        raise EcgError(
            f"Choosing on one split and reporting on another needs at least 2 subjects and a "
            f"fraction between 0 and 1, not {len(subjects)} and {fraction}."
        )

    def lot(subject: str) -> float:
        return np.random.default_rng([seed, zlib.crc32(subject.encode())]).random()

    order = sorted(subjects, key=lambda subject: (not subjects[subject], lot(subject)))
    count = min(max(round(fraction * len(order)), 1), len(order) - 1)
    if delineator == "default" and not all(subjects.values()):
        count = max(count, sum(subjects.values()))
    first = set(order[:count])
    shuffled = sorted(records, key=lambda record: lot(f"order/{record.subject}"))
    return (
        [record for record in shuffled if record.subject in first],
        [record for record in shuffled if record.subject not in first],
    )


@checked
def training_note(records: Sequence[Record], delineator: str) -> str:
    """Return a sentence of warning if `delineator` was trained on some of the records, else ""."""
    count = sum(trained_on(record, "delineator") for record in records)
    if delineator != "default" or not count:
        return ""
    return (
        f"The delineator was trained on {count} of the {len(records)} reported records, or on "
        "their simulator, so its scores are optimistic."
    )


@checked
def named_noise(records: Sequence[Record]) -> list[Record]:
    """Return the records named after a kind of noise, and refuse a dataset that has none."""
    if named := [record for record in records if record.name in KINDS]:
        return named
    raise EcgError(f"A noise dataset needs a record named one of {', '.join(KINDS)}, as nstdb has.")


def spread(records: Sequence[Record], most: int) -> list[Record]:
    """Return at most `most` of the records, evenly spread over the list."""
    size = min(most, len(records))
    return [records[k * len(records) // size] for k in range(size)]


def example_lead(record: Record) -> tuple[np.ndarray, float, pd.DataFrame]:
    """Return ten seconds of one labelled lead for the walk-through, its rate and its labels.

    It raises an error for a record on which the notebook's steps would fail or show nothing.
    """
    fs, excerpts = labelled_excerpt(record, None, _EXAMPLE_S)
    samples, labels, _ = excerpts.get("II") or next(iter(excerpts.values()))
    table = pd.DataFrame(labels, columns=list(POINTS))
    whole = len(samples) >= _EXAMPLE_S / 2 * fs and np.isfinite(samples).all()
    if not whole or len(table[["qrs_on", "r_peak", "qrs_off"]].dropna()) < 3:
        raise EcgError(f"Record {record.name} lacks 5 s without gaps and with QRS labels.")
    for spec in ("neurokit", daniel_band(27, 40)):
        found = run_alone(resolve_delineator(FilterChoice(filter=spec)), samples, fs, None)
        if np.isnan(found[:, POINTS.index("qrs_on")]).all():
            raise EcgError(f"No QRS onset was found in record {record.name}.")
    return samples, fs, table


def pick_leads(recording: Recording, leads: Sequence[str] | None) -> Recording:
    """Keep those of `leads` that exist. None stands for Daniel's eight, or failing that all."""
    wanted = INDEPENDENT if leads is None else dict.fromkeys(map(standard_name, leads))
    present = [lead for lead in wanted if lead in recording.leads]
    if not present and leads is not None:
        raise EcgError(
            f"{recording._label} has none of the leads {', '.join(wanted)}. "
            f"Set leads to some of {', '.join(recording.leads)}."
        )
    return recording.select(present) if present else recording


def labelled_excerpt(
    record: Record, leads: Sequence[str] | None, duration_s: float
) -> tuple[float, dict[str, Excerpt]]:
    """Return the rate and, by lead, up to `duration_s` from just before the first label."""
    waves = record.waves()
    if waves is None or waves.empty:
        raise EcgError(
            f"Record {record.name} has no wave labels, which the search needs. "
            "Search on ludb, qtdb or phantom, and give these records as fidelity_dataset."
        )
    recording = pick_leads(record.read(), leads)
    length, fs = round(duration_s * recording.fs), recording.fs
    first_label = np.nanmin(as_array(waves.drop(columns="lead")))
    start = max(0, min(round(first_label - _MARGIN_S * fs), len(recording.signal) - length))
    excerpts = {}
    for lead, samples in zip(
        recording.leads, recording.signal[start : start + length].T, strict=True
    ):
        own = waves["lead"] == lead
        labels = as_array(waves[own if own.any() else waves["lead"] == ""])
        inside = labels[~(labels >= start + len(samples)).any(axis=1)]
        if len(inside):
            excerpts[lead] = Excerpt(samples, inside - start, labels_every_beat(record, labels))
    if not excerpts:
        raise EcgError(
            f"Record {record.name} has no wave labels in {', '.join(recording.leads)}. "
            "Set leads to the labelled ones."
        )
    return fs, excerpts
