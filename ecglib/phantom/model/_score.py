"""Score a beat model on beats that it was not fitted to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.errors import EcgError
from ecglib.filters import resample
from ecglib.leads import INDEPENDENT, STANDARD, twelve_from_eight
from ecglib.phantom.model._model import BeatModel
from ecglib.phantom.model._representative_beat import (
    align_to,
    cut_levelled,
    find_beats,
    median_beat,
    usable_signal,
)
from ecglib.recording import Recording

_EIGHT = [STANDARD.index(lead) for lead in INDEPENDENT]


def mean_rms(error: np.ndarray) -> Any:
    """Return the RMS over samples, ignoring NaN, averaged over leads (the last two axes)."""
    return np.sqrt(np.nanmean(error**2, axis=-2)).mean(axis=-1)


@checked
@brief
@dataclass(frozen=True, eq=False)
class ModelScore:
    """How far a model lies from the beats of a recording.

    An error is the RMS difference in each lead, averaged over the 12 leads.

    Attributes
    ----------
    error_mv, beat_error_mv
        The model's error against `template`, and the median of its errors against `beats`.
    floor_mv, beat_floor_mv
        The same for the model's own representative beat: what a perfect fit would have scored.
    template
        The recording's representative beat, as samples x 12 leads in mV at the model's `time_s`.
    beats
        Every beat of its commonest shape, as beats x samples x 12 leads in mV. Both arrays are NaN
        in gaps and where the next beat has begun.

    Examples
    --------
    >>> from ecglib import fit_beat_model, phantom
    >>> recording = phantom.simulate(duration=12).recording
    >>> score_beat_model(fit_beat_model(recording.crop(0, 6)), recording.crop(6)).beats.shape[2]
    12
    """

    error_mv: float
    floor_mv: float
    beat_error_mv: float
    beat_floor_mv: float
    template: np.ndarray
    beats: np.ndarray

    def _title(self) -> str:
        return f"RMS error (mV) on {len(self.beats)} beats"

    def _rows(self) -> list[tuple[Any, ...]]:
        return [
            ("", "model", "perfect fit"),
            ("representative beat", self.error_mv, self.floor_mv),
            ("single beats (median)", self.beat_error_mv, self.beat_floor_mv),
        ]


def errors_of(beat: np.ndarray, template: np.ndarray, beats: np.ndarray) -> tuple[float, float]:
    """Return the error of `beat` against a representative beat, and its median over single ones."""
    return float(mean_rms(beat - template)), float(np.median(mean_rms(beat - beats)))


@checked
def score_beat_model(model: BeatModel, recording: Recording) -> ModelScore:
    """Compare a model with beats that it has not seen.

    `BeatModel.rms_error_mv` says little, because the fit goes on until that is small. Here the
    beats of another stretch are filtered as the model's were, shifted in time to match its QRS and
    zeroed before P. Nothing else is adapted, not even to another heart rate.

    Parameters
    ----------
    model
        The fitted model.
    recording
        Another stretch of the same heart, in mV, with two limb leads and V1 to V6. The first three
        minutes are used.

    Returns
    -------
    ModelScore
        The errors, beside those that a perfect fit would have had.

    Examples
    --------
    >>> from ecglib import fit_beat_model, phantom
    >>> recording = phantom.simulate(duration=16, muscle_snr_db=20).recording
    >>> score = score_beat_model(fit_beat_model(recording.crop(0, 8)), recording.crop(8))
    >>> score.error_mv < score.beat_error_mv < 0.05
    True
    """
    if recording.fs != model.fs:
        signal = resample(usable_signal(recording), recording.fs, model.fs)
        recording = replace(recording, signal=signal, fs=model.fs, leads=INDEPENDENT)
    found, own = find_beats(recording, model.rr_s), model.template[:, _EIGHT]
    positions = align_to(own, model.anchor, found.signal, model.fs, found.positions[found.chosen])
    beats = cut_levelled(found, positions, model.points_s, model.rr_s, (model.anchor, len(own)))
    beats = beats[np.isfinite(beats).all(axis=2).mean(axis=1) >= 0.5]
    if not len(beats):
        raise EcgError(f"{found.label} has no whole beat to compare with. Give a longer stretch.")
    template, beats = twelve_from_eight(median_beat(beats)[0]), twelve_from_eight(beats)
    error, beat_error = errors_of(model.fitted, template, beats)
    floor, beat_floor = errors_of(model.template, template, beats)
    return ModelScore(error, floor, beat_error, beat_floor, template, beats)


def halves(recording: Recording) -> tuple[Recording, Recording]:
    """Cut in two the stretch that a fit would use."""
    first, second = (
        replace(recording, signal=half, leads=INDEPENDENT, channels={})
        for half in np.array_split(usable_signal(recording), 2)
    )
    return first, second
