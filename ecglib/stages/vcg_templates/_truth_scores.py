"""Checks against the truth: derived against Frank leads, templates against true or played beats."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ecglib._arrays import ratio, spread
from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.beats import cut_beats
from ecglib.errors import EcgError
from ecglib.filters import apply_filter
from ecglib.io import Record
from ecglib.leads import FRANK, INDEPENDENT
from ecglib.phantom import simulate
from ecglib.recording import Recording
from ecglib.vcg import (
    MATRICES,
    SAME_BEAT_S,
    Extraction,
    Moments,
    Template,
    TemplateLibrary,
    choose_leads,
    moments,
    solve_transform,
    to_vcg,
)

_BAND = {"type": "butterworth", "highpass_hz": 0.67, "lowpass_hz": 150, "order": 2}
# With fewer people to learn from, a fit says little about anyone else.
_FEWEST_SUBJECTS_TO_FIT = 3
_STEADY: dict[str, Any] = {"variability": 0, "breathing": 0}
TRANSFORM_NAMES = {"kors": "Kors", "inverse_dower": "Inverse Dower", "fitted": "Least squares"}


@dataclass(frozen=True)
class PairedLeads:
    """What one record says about the relation of its standard leads to its Frank leads."""

    name: str
    subject: str
    moments: Moments


@brief
@dataclass(frozen=True, eq=False)
class TransformScores:
    """`records` has a row per record, transform and axis, and `summary` their quartiles.

    `matrix` is the least-squares transform of all the records.
    """

    records: pd.DataFrame
    summary: pd.DataFrame
    matrix: pd.DataFrame


@checked
def pair_leads(record: Record) -> PairedLeads:
    """Filter a record to 0.67-150 Hz and reduce it to what `score_transforms` needs."""
    recording = record.read()
    recording.require_mv("comparing transforms")
    filtered = replace(recording, signal=apply_filter(recording.signal, recording.fs, _BAND))
    sums = moments(filtered)
    squares = np.diag(sums.products)[8:] / sums.samples
    if flat := [lead for lead, square in zip(FRANK, squares, strict=True) if square < 1e-12]:
        raise EcgError(f"Lead {', '.join(flat)} of {record.name!r} is flat: nothing to compare.")
    return PairedLeads(record.name, record.subject, sums)


@checked
def score_transforms(paired: Iterable[PairedLeads]) -> TransformScores:
    """Give the correlation and RMS error (mV) of each transform with the Frank leads, per axis.

    With three or more subjects the least-squares transform is scored too. For each record it is
    fitted without that subject's records, so that the score is fair.

    Examples
    --------
    >>> score_transforms(pair_leads(record) for record in records).summary  # doctest: +SKIP
    """
    pairs = list(paired)
    matrix = solve_transform([pair.moments for pair in pairs])
    subjects = dict.fromkeys(pair.subject for pair in pairs)
    held_out = {
        subject: solve_transform([pair.moments for pair in pairs if pair.subject != subject])
        for subject in (subjects if len(subjects) >= _FEWEST_SUBJECTS_TO_FIT else ())
    }
    rows = [
        {"record": pair.name, "transform": name, "axis": axis, "r": r, "rms_mv": rms}
        for pair in pairs
        for name, weights in (MATRICES | {"fitted": held_out.get(pair.subject)}).items()
        if weights is not None
        for axis, r, rms in zip(FRANK, *_agreement(pair.moments, weights), strict=True)
    ]
    records = pd.DataFrame(rows)
    records["subject"] = records["record"].map({pair.name: pair.subject for pair in pairs})
    groups = records.groupby(["transform", "axis"], sort=False)[["r", "rms_mv"]]
    quartiles = {"": 0.5, "_q1": 0.25, "_q3": 0.75}
    summary = pd.concat([groups.quantile(q).add_suffix(s) for s, q in quartiles.items()], axis=1)
    fitted = pd.DataFrame(matrix, pd.Index(FRANK, name="axis"), list(INDEPENDENT))
    return TransformScores(records, summary.reset_index(), fitted)


def choose_transform(name: str, scores: TransformScores | None) -> Any:
    """Return the `transform` of `TemplateSettings` that the notebook's parameter stands for."""
    if name != "fitted":
        return name
    if scores is None:
        raise EcgError("transform: fitted needs frank_dataset, the records to fit the matrix to.")
    return scores.matrix


@checked
def score_templates(result: Extraction, clean: Recording) -> pd.DataFrame:
    """Compare each template, between its cut points, with one beat of a noise-free twin.

    `clean` is the simulated recording without its disturbances, and is not filtered. The beat is
    the averaged one whose rate is nearest the level's. The columns are `level`, `heart_rate_bpm`,
    the correlation `r` over all leads, that of the worst lead `r_worst`, and `rms_mv`.
    """
    signal = choose_leads(clean, result.settings.transform).select(result.library.leads).signal
    rows = []
    for level, template in enumerate(result.library.templates, 1):
        beats = result.beats[(result.beats["level"] == level) & (result.beats["status"] == "kept")]
        typical = (beats["heart_rate_bpm"] - template.heart_rate_bpm).abs().idxmin()
        rows.append(
            {"level": level, **_compare(template, signal, clean.fs, beats["sample"][typical])}
        )
    return pd.DataFrame(rows)


def score_playback(library: TemplateLibrary) -> pd.DataFrame:
    """Have the phantom play the lowest and the highest level, and compare a beat with each.

    The columns are those of `score_templates`, and the `cause` if the phantom refuses a level.
    """
    rows = []
    for index in spread(len(library.templates), 2):
        template = library.templates[index]
        rate = template.heart_rate_bpm
        row: dict[str, Any] = {"level": index + 1, "heart_rate_bpm": rate}
        try:
            played = simulate(
                source=library, heart_rate=rate, duration=240 / rate, fs=library.fs, **_STEADY
            )
            clean = played.clean
            # The phantom spreads X, Y and Z over the 12 leads by Dower's matrix.
            leads = (
                to_vcg(clean, "inverse_dower") if library.is_vcg else clean.select(library.leads)
            )
            mark = played.truth["qrs_on"].iloc[1] + template.anchor - template.waves["qrs_on"]
            row |= _compare(template, leads.signal, library.fs, round(mark))
        except EcgError as error:
            row["cause"] = str(error)
        rows.append(row)
    return pd.DataFrame(
        rows, columns=["level", "heart_rate_bpm", "r", "r_worst", "rms_mv", "cause"]
    )


def _compare(template: Template, signal: np.ndarray, fs: float, mark: int) -> dict[str, float]:
    """Compare a template with the beat near `mark`, at the shift that fits best."""
    reach, (start, stop) = round(SAME_BEAT_S * fs), template.cut
    marks = mark + np.arange(-reach, reach + 1)
    shifted = cut_beats(signal, marks, template.anchor - start, stop - 1 - template.anchor)
    shifted -= shifted.mean(axis=1, keepdims=True)
    mean = template.mean[start:stop] - template.mean[start:stop].mean(axis=0)
    true = shifted[np.nanargmin(((shifted - mean) ** 2).sum(axis=(1, 2)))]
    shared, own, other = (p.sum(axis=0) for p in (true * mean, mean**2, true**2))
    return {
        "heart_rate_bpm": template.heart_rate_bpm,
        "r": float(ratio(shared.sum(), np.sqrt(own.sum() * other.sum()))),
        "r_worst": np.fmin.reduce(ratio(shared, np.sqrt(own * other))),
        "rms_mv": np.sqrt(((true - mean) ** 2).mean()),
    }


def _agreement(sums: Moments, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    derived = np.diag(matrix @ sums.products[:8, :8] @ matrix.T)
    shared = np.diag(matrix @ sums.products[:8, 8:])
    measured = np.diag(sums.products)[8:]
    r = np.divide(shared, np.sqrt(derived * measured), out=np.zeros(3), where=derived > 0)
    return r, np.sqrt(np.maximum(derived - 2 * shared + measured, 0) / sums.samples)
