"""One record's model, and how it and Mellestrand's five Gaussians do on beats not fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.errors import EcgError
from ecglib.filters import apply_filter
from ecglib.io import Record
from ecglib.leads import INDEPENDENT, STANDARD
from ecglib.phantom import Simulation, leads_from_electrodes, simulate
from ecglib.phantom.model import (
    BeatModel,
    errors_of,
    fit_beat_model,
    halves,
    mean_rms,
    score_beat_model,
)
from ecglib.recording import Recording
from ecglib.stages.beat_model._gaussians import five_gaussians
from ecglib.waves import QTC_FORMULAS, correct_qt, delineate

PREDICTORS = {
    "waves": "Wave model",
    "gaussians": "Five Gaussians",
    "played": "Wave model, played by the phantom",
    "floor": "First half’s representative beat",
}
WALK_S = 16.0
_FINE_FS = 4000  # at which the phantom's truth places a beat to a fraction of a recorded sample
_LIMB_LEADS = STANDARD[:6]
_LIMB_MATRIX = leads_from_electrodes(np.eye(9))[:3, :6].T  # equation 4.18
_RECONSTRUCTED_S = 180.0


@brief
@dataclass(frozen=True, eq=False)
class Assessment:
    """One record's model, the five-Gaussian fit to the same beat, and its row of results.

    `unseen` holds both fits to the first half, with the second half's beat as its `template`.
    It is None if a half has too few beats.
    """

    model: BeatModel
    gaussians: np.ndarray
    row: dict[str, object]
    unseen: "Assessment | None" = None

    def errors(self) -> dict[str, np.ndarray]:
        """Return fit minus template, as samples x 12 leads, for both models."""
        template = self.model.template
        return {"waves": self.model.fitted - template, "gaussians": self.gaussians - template}


def reconstruction_error(recording: Recording) -> float:
    """Return the RMS error in mV of limb leads turned into electrode voltages and back.

    The voltages are the pseudo-inverse solution over all the limb leads present, because the
    inverse in equation 4.24 of Mellestrand (2017) does not exist. As in its equation 5.1, the mean
    is over samples and leads together. Chest leads come back exactly. With fewer than three limb
    leads nothing is left to compare, and the result is NaN.
    """
    present = [row for row, lead in enumerate(_LIMB_LEADS) if lead in recording.leads]
    if len(present) < 3:
        return np.nan
    leads = recording.select([_LIMB_LEADS[row] for row in present]).signal
    leads = leads[np.isfinite(leads).all(axis=1)]
    voltages = leads @ np.linalg.pinv(_LIMB_MATRIX[present]).T
    error = voltages @ _LIMB_MATRIX[present].T - leads
    return float(np.sqrt(np.mean(error**2))) if len(leads) else np.nan


@checked
def assess_record(record: Record) -> Assessment:
    """Fit both models to a record and to its first half, score them, and measure the record."""
    recording = record.read()
    model = fit_beat_model(recording)
    gaussians, gaussians_converged = five_gaussians(model)
    limbs = recording.crop(0, _RECONSTRUCTED_S).select(
        [lead for lead in _LIMB_LEADS if lead in recording.leads]
    )
    filtered = Recording(
        apply_filter(limbs.signal, limbs.fs, "mellestrand2017"), limbs.fs, limbs.leads
    )
    points_ms = {point: 1000 * time for point, time in model.points_s.items()}
    qt_ms = points_ms["t_off"] - points_ms["qrs_on"]
    row = {
        "record": record.name,
        "subject": record.subject,
        "group": record.info().get("diagnosis") or record.info().get("rhythm") or "not stated",
        "heart_rate": model.heart_rate,
        "beats_used": model.beats_used,
        "beats_found": model.beats_found,
        "waves": len(model.waves),
        "parameters": sum(3 + len(wave.amplitudes_mv) for wave in model.waves),
        "converged": model.converged,
        "error_mv": model.rms_error_mv,
        "gaussians_converged": gaussians_converged,
        "gaussians_error_mv": float(mean_rms(gaussians - model.template)),
        "gaussians_einthoven_mv": float(mean_rms(gaussians[:, :3] @ [[1], [-1], [1]])),
        "einthoven_mv": round(float(mean_rms(model.fitted[:, :3] @ [[1], [-1], [1]])), 12),
        "reconstruction_raw_uv": round(1000 * reconstruction_error(limbs), 6),
        "reconstruction_filtered_uv": round(1000 * reconstruction_error(filtered), 6),
        "qt_ms": qt_ms,
        **{f"qtc_{f}_ms": float(correct_qt(qt_ms, 1000 * model.rr_s, f)) for f in QTC_FORMULAS},
        "pr_ms": points_ms["qrs_on"] - points_ms["p_on"],
    }
    unseen = _on_second_half(recording)
    blank = {f"{how}_{name}_mv": np.nan for how in ("unseen", "single") for name in PREDICTORS}
    return Assessment(model, gaussians, row | blank | (unseen.row if unseen else {}), unseen)


def _on_second_half(recording: Recording) -> Assessment | None:
    first, second = halves(recording)
    try:
        model = fit_beat_model(first, ectopics=False)
        score = score_beat_model(model, second)
    except EcgError:  # a half has too few beats, which the chapter reports
        return None
    gaussians = five_gaussians(model)[0]
    beats = (model.fitted, gaussians, _as_played(model), model.template)
    row: dict[str, object] = {"half_beats": model.beats_used, "unseen_beats": len(score.beats)}
    for name, beat in zip(PREDICTORS, beats, strict=True):
        errors = errors_of(beat, score.template, score.beats)
        row[f"unseen_{name}_mv"], row[f"single_{name}_mv"] = errors
    return Assessment(replace(model, template=score.template), gaussians, row)


def _play(model: BeatModel, heart_rate: float, fs: float) -> Simulation:
    """At least three beats, alike in every way."""
    duration = max(1.2 + 120 / heart_rate, 2.4)
    return simulate("sinus", heart_rate, duration, fs, source=model, variability=0, breathing=0)


def _as_played(model: BeatModel) -> np.ndarray:
    """The phantom's second beat at the model's own rate and times."""
    played = _play(model, float(np.clip(model.heart_rate, 20, 300)), _FINE_FS)
    rows = played.truth["qrs_on"].iloc[1] + (model.time_s - model.points_s["qrs_on"]) * _FINE_FS
    return played.recording.signal.take(rows.round().astype(int), axis=0, mode="clip")


def measure_played(model: BeatModel, heart_rates: Sequence[float]) -> pd.DataFrame:
    """Return PR and QT in ms at each rate, as the phantom drew them and as delineated anew."""
    rows = []
    for heart_rate in heart_rates:
        played, row = _play(model, heart_rate, 500), {"heart_rate": heart_rate}
        found = delineate(played.recording.select(INDEPENDENT).signal, 500)
        for how, points in (("drawn", played.truth), ("measured", found)):
            spans = {
                "pr": points["qrs_on"] - points["p_on"],
                "qt": points["t_off"] - points["qrs_on"],
            }
            for name, samples in spans.items():
                enough = samples.count() >= max(len(played.truth) / 2, 1)
                row[f"{name}_{how}_ms"] = 2 * samples.median() if enough else np.nan
        rows.append(row)
    return pd.DataFrame(rows)


def can_walk_through(record: Record) -> bool:
    """Tell whether the notebook's steps work on the start of a record, or raise the reason."""
    recording = record.read().crop(0, WALK_S)
    first, second = (
        recording.crop(0, recording.duration_s / 2),
        recording.crop(recording.duration_s / 2),
    )
    score_beat_model(fit_beat_model(first), second)
    return "II" in recording.leads
