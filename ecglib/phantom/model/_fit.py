"""Fit waves to the representative beat, and to the ectopic ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecglib._checks import checked
from ecglib.filters import resample
from ecglib.leads import twelve_from_eight
from ecglib.phantom.model._ectopic_beats import ectopic_beats
from ecglib.phantom.model._model import BeatModel, Ectopic, Wave, expected_t_off_s, shapes
from ecglib.phantom.model._representative_beat import Template, find_beats, representative_beat
from ecglib.phantom.model._solver import minimise
from ecglib.recording import Recording

FIT_FS = 500.0
_MOST_WAVES = 22
_MOST_ECTOPIC_WAVES = 14  # few beats make that median, so more waves would fit its noise
_GOOD_ENOUGH_MV = 0.008
_WORTHWHILE_GAIN = 0.02  # of the RMS error, for one more wave
_TRIAL_WIDTHS_S = (0.01, 0.02, 0.04, 0.08, 0.16)
_TRIES = 3
_ROUGH, _FINE = 3e-3, 2e-4


class _Room(NamedTuple):
    """Where one part's waves may lie and peak, how narrow they may be, and their ridge penalty.

    The penalty keeps overlapping waves from growing large and cancelling each other, which would
    fit as well but fall apart when one part is stretched or scaled.
    """

    start_s: float
    first_peak_s: float
    last_peak_s: float
    stop_s: float
    narrowest_s: float
    ridge: float


class _Seed(NamedTuple):
    part: str
    peak_s: float
    rise_s: float
    fall_s: float


@checked
def fit_beat_model(recording: Recording, *, ectopics: bool = True) -> BeatModel:
    """Find a recording's representative beat, and describe it as a sum of waves.

    P, QRS, ST, T and U are each a few asymmetric waves, 22 at most in all. A wave's timing is
    common to all leads, as that of one source in the heart would be; only its height differs.

    Parameters
    ----------
    recording
        In mV, with two limb leads and V1 to V6. The first three minutes are used; crop it to
        choose another part.
    ectopics
        Whether to fit the ectopic beats too: up to three ventricular shapes and one atrial.

    Returns
    -------
    BeatModel
        With `template` and `fitted` as samples x 12 leads in mV, at the recording's rate.

    Notes
    -----
    Departures from Mellestrand (2017): beats are aligned before outliers are dropped, in place of
    two-means; beats without P count; the high-pass stays below half the heart rate; eight leads
    are fitted together and four derived, so that I + III = II; and waves may be asymmetric or
    biphasic, and cover the ST segment and U.

    Examples
    --------
    >>> from ecglib.phantom import simulate
    >>> model = fit_beat_model(simulate(heart_rate=70).recording)
    >>> model.fitted.shape == model.template.shape, model.rms_error_mv < 0.02
    (True, True)

    References
    ----------
    Mellestrand (2017). Simulation of 12 lead ECG. Master's thesis, University of Stavanger.
    Golub and Pereyra (1973). The differentiation of pseudo-inverses and nonlinear least squares
    problems whose variables separate. SIAM J Numer Anal 10, 413-432. doi:10.1137/0710036
    """
    found = find_beats(recording)
    normal = representative_beat(found)
    own = tuple(
        Ectopic(kind, coupling_s, _model_of(template, recording, _MOST_ECTOPIC_WAVES))
        for kind, coupling_s, template in (ectopic_beats(found, normal) if ectopics else ())
    )
    return replace(_model_of(normal, recording, _MOST_WAVES), ectopics=own)


def _model_of(template: Template, recording: Recording, most_waves: int) -> BeatModel:
    waves, converged = fit_waves(template, recording.fs, most_waves)
    return BeatModel(
        template=twelve_from_eight(template.signal),
        waves=waves,
        fs=recording.fs,
        anchor=template.anchor,
        rr_s=template.rr_s,
        points_s=template.points_s,
        converged=converged,
        beats_used=template.beats_used,
        beats_found=template.beats_found,
        name=recording.name,
        simulated=recording.simulated,
    )


def fit_waves(template: Template, fs: float, most_waves: int) -> tuple[tuple[Wave, ...], bool]:
    """Fit the usual waves, then add one at a time where most is left unexplained."""
    target = resample(template.signal, fs, FIT_FS)
    time_s = np.arange(len(target)) / FIT_FS - template.anchor / fs
    rooms, seeds = _layout(template, time_s)
    fit = _Fit(time_s, target, rooms, seeds)
    fit.improve(_ROUGH)
    while fit.error_mv() > _GOOD_ENOUGH_MV and len(fit.parts) < most_waves:
        for seed in _next_seeds(fit, rooms)[:_TRIES]:
            wider = _Fit(time_s, target, rooms, [*fit.seeds(), seed])
            wider.improve(_ROUGH)
            if wider.error_mv() < (1 - _WORTHWHILE_GAIN) * fit.error_mv():
                fit = wider
                break
        else:
            break
    converged = fit.improve(_FINE)
    waves = [
        Wave(part, peak - rise, peak, peak + fall, tuple(heights))
        for (part, peak, rise, fall), heights in zip(fit.seeds(), fit.heights.tolist(), strict=True)
    ]
    return tuple(sorted(waves, key=lambda wave: wave.peak_s)), converged


def _layout(template: Template, time_s: np.ndarray) -> tuple[dict[str, _Room], list[_Seed]]:
    """Give each part its room and its first waves, from the fiducial points."""
    points, first, last = template.points_s, time_s[0], time_s[-1]
    q, j = points["qrs_on"], points["qrs_off"]
    end = min(expected_t_off_s(points, template.rr_s), last)
    end = max(end, j + 0.08)
    t_peak = float(np.clip(np.nan_to_num(points["t_peak"], nan=end - 0.08), j + 0.05, end - 0.02))
    t_start = (j + t_peak) / 2
    rooms = {
        "P": _Room(first - 0.04, first, q - 0.005, j + 0.02, 0.006, 0.1),
        "QRS": _Room(q - 0.04, q - 0.015, j + 0.015, j + 0.06, 0.006, 0.02),
        "ST": _Room(min(q, j - 0.05), j - 0.01, t_start, end + 0.04, 0.03, 0.3),
        "T": _Room(j - 0.02, t_start, end, end + 0.1, 0.03, 0.3),
        "U": _Room(end - 0.1, end, max(last, end + 0.01), max(last, end) + 0.06, 0.04, 0.3),
    }

    def spread(part: str, start: float, stop: float, count: int) -> list[_Seed]:
        step = (stop - start) / (count + 1)
        return [_Seed(part, start + (k + 1) * step, 2 * step, 2 * step) for k in range(count)]

    seeds = spread("QRS", q, j, 6)
    if np.isfinite(points["p_on"]):
        seeds += [
            *spread("P", points["p_on"], points["p_off"], 2),
            _Seed("P", q - 0.02, 0.06, 0.06),
        ]
    seeds += [
        _Seed("ST", j + 0.01, 0.04, t_peak - j),
        _Seed("T", t_peak - 0.04, t_peak - j, 0.1),
        _Seed("T", t_peak + 0.01, 0.1, end - t_peak + 0.02),
    ]
    if last > end + 0.05:
        seeds.append(_Seed("U", end + 0.06, 0.12, 0.2))
    return rooms, seeds


class _Fit:
    """Variable projection: heights follow from timing by linear least squares.

    A wave's three unknowns are its peak, and the share of the room on either side that it fills.
    Simple bounds on those keep every wave inside its room.
    """

    def __init__(
        self, time_s: np.ndarray, target: np.ndarray, rooms: dict[str, _Room], seeds: list[_Seed]
    ) -> None:
        self.time_s, self.target = time_s, target
        self.parts = [seed.part for seed in seeds]
        room = np.array([rooms[part] for part in self.parts])
        start, first_peak, last_peak, stop, self._narrowest, self._ridge = room.T
        self._start, self._stop = start + self._narrowest, stop - self._narrowest
        self._lower = np.r_[first_peak, np.zeros(2 * len(seeds))]
        self._upper = np.r_[last_peak, np.ones(2 * len(seeds))]
        peak, rise, fall = np.array([seed[1:] for seed in seeds]).T
        peak = np.clip(peak, first_peak, last_peak)
        self._unknowns = np.r_[
            peak,
            (rise - self._narrowest) / (peak - self._start),
            (fall - self._narrowest) / (self._stop - peak),
        ]

    def improve(self, tolerance: float) -> bool:
        self._unknowns, converged = minimise(
            self._problem, self._unknowns, self._lower, self._upper, tolerance
        )
        self._problem(self._unknowns)  # the solver's last trial may have been a rejected one
        return converged

    def error_mv(self) -> float:
        return float(np.sqrt(np.mean(self.residual**2, axis=0)).mean())

    def seeds(self) -> list[_Seed]:
        timing = np.array(self._timing(self._unknowns)).T.tolist()
        return [_Seed(part, *times) for part, times in zip(self.parts, timing, strict=True)]

    def _timing(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        peak, left, right = unknowns.reshape(3, -1)
        rise = self._narrowest + left * (peak - self._start)
        return peak, rise, self._narrowest + right * (self._stop - peak)

    def _problem(self, unknowns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        peak, left, right = unknowns.reshape(3, -1)
        basis, u, slope = shapes(self.time_s, *self._timing(unknowns))
        inverse = np.linalg.inv(basis.T @ basis + np.diag(self._ridge))
        self.heights = inverse @ (basis.T @ self.target)
        self.residual = basis @ self.heights - self.target
        cost = np.sum(self.residual**2) + self._ridge @ np.sum(self.heights**2, axis=1)

        by_rise, by_fall = -slope * np.minimum(u, 0), -slope * np.maximum(u, 0)
        change = np.hstack(
            [
                left * by_rise - right * by_fall - slope,
                (peak - self._start) * by_rise,
                (self._stop - peak) * by_fall,
            ]
        )
        heights = np.tile(self.heights, (3, 1))
        gradient = np.sum(change.T @ self.residual * heights, axis=1)
        overlap = basis.T @ change
        # Kaufman's approximation: only what the heights cannot absorb counts as curvature.
        curvature = (change.T @ change - overlap.T @ inverse @ overlap) * (heights @ heights.T)
        return float(cost), gradient, curvature


def _next_seeds(fit: _Fit, rooms: dict[str, _Room]) -> list[_Seed]:
    """Place a symmetric wave of each width where it takes most from the residual, best first."""
    from scipy.ndimage import correlate1d

    ranked = []
    for width_s in _TRIAL_WIDTHS_S:
        bump = (1 - np.linspace(-1, 1, 2 * round(width_s * FIT_FS) + 1) ** 2) ** 4
        match = correlate1d(fit.residual, bump / np.linalg.norm(bump), axis=0, mode="constant")
        gain = np.sum(match**2, axis=1)
        peak_s = fit.time_s[gain.argmax()]
        parts = (part for part in ("QRS", "ST", "T") if peak_s <= rooms[part].last_peak_s)
        part = "P" if peak_s < rooms["QRS"].first_peak_s else next(parts, "U")
        ranked.append((-gain.max(), _Seed(part, peak_s, width_s, width_s)))
    return [seed for _, seed in sorted(ranked)]
