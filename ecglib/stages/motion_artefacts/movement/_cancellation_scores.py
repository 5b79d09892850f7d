"""Measure what the sensors gained, in cancelling and in rating, and what they harmed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from ecglib._arrays import true_runs
from ecglib.beats import Method, lead_quality, run_detector, score_beats, with_artefact
from ecglib.io import Record
from ecglib.motion import Sensors, beat_residual, during, high_pass, on_grid
from ecglib.recording import Recording

BEFORE = "none"  # the canceller's name in rows about the ECG as recorded

_STRIP_S = 6.0
_QUALITY_WINDOW_S = 5.0


@dataclass(frozen=True, eq=False)
class Strip:
    """One lead before and after cancelling, with the sensor channel that follows it best."""

    record: str
    lead: str
    movement: str
    unit: str
    time_s: np.ndarray
    traces: dict[str, np.ndarray]  # by canceller
    clean: np.ndarray | None
    channel: str
    channel_unit: str
    sensor: np.ndarray


def _spans(movements: pd.DataFrame) -> np.ndarray:
    return movements[["start_s", "stop_s"]].to_numpy()


def _each_movement(movements: pd.DataFrame, count: int, fs: float) -> dict[str, np.ndarray]:
    return {
        str(movement): during(_spans(repeats), count, fs)
        for movement, repeats in movements.groupby("movement", sort=False)
    }


def noise_powers(
    ecg: Recording,
    clean: Recording | None,
    artefacts: dict[tuple[str, str, str], np.ndarray],
    movements: pd.DataFrame,
) -> pd.DataFrame:
    """Return energies above 0.5 Hz, by (references, site, canceller), movement and lead.

    `heart`, `before` and `after` need no truth: the noise is what the median beat leaves between
    QRS complexes. `true_heart`, `true_before` and `true_after` use the clean ECG, if it is known.
    """
    fs, count = ecg.fs, len(ecg.signal)
    residual = beat_residual(ecg.signal, fs, fs)
    heart = high_pass(clean.signal, fs) if clean else np.full_like(residual.heart, np.nan)
    noise = high_pass(ecg.signal, fs) - heart
    moving = _each_movement(movements, count, fs)

    def energy(signal: np.ndarray, flags: np.ndarray) -> np.ndarray:
        return (signal[flags] ** 2).sum(axis=0)

    tables = []
    for (references, site, canceller), artefact in artefacts.items():
        removed = high_pass(np.where(np.isfinite(ecg.signal), artefact, np.nan), fs)
        for movement, flags in moving.items():
            between = flags & residual.trusted
            scale = flags.sum() / max(between.sum(), 1)
            columns = {
                "references": references,
                "site": site,
                "canceller": canceller,
                "movement": movement,
                "lead": ecg.leads,
                "heart": energy(residual.heart, flags),
                "before": scale * energy(residual.signal, between),
                "after": scale * energy(residual.signal - removed, between),
                "true_heart": energy(heart, flags),
                "true_before": energy(noise, flags),
                "true_after": energy(noise - removed, flags),
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def distortion(
    ecg: Recording, artefacts: dict[str, np.ndarray], clean: np.ndarray, stretch: str
) -> pd.DataFrame:
    """Return, by canceller and lead, the energy of the flagged ECG and of what was taken off."""
    energy = (high_pass(ecg.signal, ecg.fs)[clean] ** 2).sum(axis=0)
    common = {"stretch": stretch, "lead": ecg.leads, "seconds": clean.sum() / ecg.fs, "ecg": energy}
    return pd.concat(
        pd.DataFrame(common | {"canceller": name, "change": (artefact[clean] ** 2).sum(axis=0)})
        for name, artefact in artefacts.items()
    )


def detection(
    record: Record,
    ecg: Recording,
    artefacts: dict[str, np.ndarray],
    detectors: list[Method],
    movements: pd.DataFrame,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Run each detector on each lead, before and after each canceller.

    Return the counts over all movement, the counts by movement, and the windows of the ECG as
    recorded with their quality and errors. Without labels, only beats found are counted.
    """
    fs, labels = ecg.fs, record.beats()
    moving = during(_spans(movements), len(ecg.signal), fs)
    each = _each_movement(movements, len(ecg.signal), fs)
    unlabelled = np.reshape(record.unscored(), (-1, 2))

    def counts(beats: np.ndarray, flags: np.ndarray) -> dict[str, float]:
        if labels is None:
            return dict.fromkeys(("tp", "fp", "fn"), np.nan)
        score = score_beats(labels, beats, fs, unscored=np.vstack([true_runs(~flags), unlabelled]))
        return {"tp": score.tp, "fp": score.fp, "fn": score.fn}

    totals, parts, rated = [], [], []
    for canceller, artefact in {BEFORE: 0.0, **artefacts}.items():
        for lead, signal in zip(ecg.leads, (ecg.signal - artefact).T, strict=True):
            windows = lead_quality(signal, fs, window_s=_QUALITY_WINDOW_S).assign(lead=lead)
            starts = np.rint(windows["start_s"] * fs).to_numpy(int)
            quality = np.average(windows["quality"], weights=np.add.reduceat(moving, starts))
            for detector in detectors:
                beats = run_detector(detector, signal[:, None], fs)
                key = {"detector": detector.label, "canceller": canceller, "lead": lead}
                found = {"found": moving[beats].sum(), "quality": quality}
                totals.append(key | found | counts(beats, moving))
                parts += [key | {"movement": m} | counts(beats, on) for m, on in each.items()]
                if canceller == BEFORE and labels is not None:
                    score = score_beats(labels, beats, fs, unscored=unlabelled)
                    wrong = np.sort(np.r_[score.missed, score.false])
                    errors = np.diff(np.searchsorted(wrong, np.r_[starts, len(signal)]))
                    windows[f"errors:{detector.label}"] = errors
            if canceller == BEFORE:
                rated.append(windows)
    return pd.DataFrame(totals), pd.DataFrame(parts), pd.concat(rated, ignore_index=True)


def rate_with_sensors(
    windows: pd.DataFrame,
    ecg: Recording,
    artefact: np.ndarray,
    control: np.ndarray,
    truth: tuple[Recording, np.ndarray] | None,
) -> pd.DataFrame:
    """Add to the windows of `detection` their quality with the sensors, and with unrelated ones.

    `truth` is the clean ECG and the artefact that the moving sensors predict in it. It gives each
    window's `true_snr_db`, and the `clean_quality` of that ECG alone and `clean_with_sensors`.
    """
    tables, fs = [], ecg.fs
    for column, (_, own) in enumerate(windows.groupby("lead", sort=False)):
        lead = ecg.signal[:, column]
        more = {
            "with_sensors": with_artefact(own, lead, artefact[:, column], fs)["quality"],
            "with_unrelated": with_artefact(own, lead, control[:, column], fs)["quality"],
        }
        if truth:
            clean, needless = truth[0].signal[:, column], truth[1][:, column]
            alone = lead_quality(clean, fs, window_s=_QUALITY_WINDOW_S)
            more |= {
                "true_snr_db": with_artefact(own, lead, lead - clean, fs)["sensed_snr_db"],
                "clean_quality": alone["quality"],
                "clean_with_sensors": with_artefact(alone, clean, needless, fs)["quality"],
            }
        tables.append(own.assign(**{name: values.to_numpy() for name, values in more.items()}))
    return pd.concat(tables, ignore_index=True)


def worst_strip(
    record: str,
    ecg: Recording,
    clean: Recording | None,
    artefacts: dict[str, np.ndarray],
    sensors: Sensors,
    correlations: pd.DataFrame,
    movements: pd.DataFrame,
) -> Strip:
    """Cut out the seconds of movement in which the most artefact was estimated."""
    fs, size = ecg.fs, round(_STRIP_S * ecg.fs)
    moving = during(_spans(movements), len(ecg.signal), fs)
    power = uniform_filter1d(sum(artefacts.values(), np.zeros(1)) ** 2, size, axis=0)
    middle, column = np.unravel_index(np.where(moving[:, None], power, -1).argmax(), power.shape)
    start = int(np.clip(middle - size // 2, 0, len(ecg.signal) - size))
    shown, lead = slice(start, start + size), ecg.leads[int(column)]
    distance = np.maximum(movements["start_s"] - middle / fs, middle / fs - movements["stop_s"])
    movement = movements["movement"].iloc[int(np.argmin(distance))]
    own = correlations[(correlations["movement"] == movement) & (correlations["lead"] == lead)]
    channel = own["channel"][own["lagged_r"].abs().fillna(0).idxmax()]
    recorded = ecg.signal[shown, column]
    return Strip(
        record=record,
        lead=lead,
        movement=movement,
        unit="mV" if ecg.calibrated else "counts",
        time_s=np.arange(start, start + size) / fs,
        traces={BEFORE: recorded.copy()}
        | {name: recorded - artefact[shown, column] for name, artefact in artefacts.items()},
        clean=clean.signal[shown, column].copy() if clean else None,
        channel=channel,
        channel_unit=sensors[channel].unit or "counts",
        sensor=on_grid({channel: sensors[channel]}, fs, size, start / fs)[:, 0],
    )
