"""Turn the rhythm's cycles into samples and truth, one cycle at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ecglib.phantom._electrodes import CHANNELS
from ecglib.phantom._hearts import Heart, p_scale
from ecglib.phantom._rhythms import BEAT_TYPES, Atrial, Beat, Cycle, Pulse, cycles
from ecglib.phantom._settings import CALIBRATIONS, Settings
from ecglib.phantom._sources import Playback, Source, Sources
from ecglib.phantom._wave_shapes import GRID, STEPS, AtrialWave, Complex, alter, lobe, look_up
from ecglib.recording import POINTS

# QT follows Fridericia until it would fill this much of the interval, at about 225 bpm.
_LONGEST_QT = 0.96
_GRAIN_S = 0.1
_IMPULSE_S = 0.1

# Typical flutter, as lead II shows it: a slow fall, a quick fall and a quick return.
_SAWTOOTH = -np.convolve(
    np.interp(np.arange(-12, STEPS + 13) / STEPS % 1, [0, 0.5, 0.72, 1], [0, 0.4, 1, 0]),
    np.full(25, 1 / 25),
    "valid",
)
_SAWTOOTH -= _SAWTOOTH[0]
_RIPPLE = np.sin(3 * np.pi * GRID) * lobe(0, 0.5, 1, 1, 1)


@dataclass
class Score:
    """One cycle, drawn: pieces to add at their first sample, and the truth in seconds."""

    pieces: list[tuple[int, np.ndarray]] = field(default_factory=list)
    beats: list[tuple[float | str, ...]] = field(default_factory=list)
    p_waves: list[tuple[float, float, float, bool]] = field(default_factory=list)


class Conductor:
    """Draws cycle after cycle. Nothing it draws starts before `time`, or ends after `end_s`."""

    def __init__(self, fs: float, seed: int, sources: Sources, end_s: float = math.inf) -> None:
        self.fs, self.time, self._end_s = fs, 0.0, end_s
        self._sources = sources
        self._pulse = Pulse(seed)
        self._playing: tuple[object, ...] = ()
        self._cycles: Iterator[Cycle] = iter(())
        self._since_s, self._p_scale, self._ectopics = 0.0, 1.0, 0
        self._last_qrs_s, self._last_rr_s = -math.inf, 0.0
        self._altered_for: tuple[object, ...] = ()
        self._altered: dict[str, Complex] = {}

    def next(self, settings: Settings, rate: float) -> Score:
        """Draw the cycle that starts at `time`, and move `time` to the one after."""
        source = self._sources.get(settings)
        playback = source if isinstance(source, Playback) else None
        playing = (settings.rhythm, playback)
        fresh = playing != self._playing
        if fresh:
            self._playing, self._since_s = playing, self.time
            self._cycles = cycles(settings.rhythm, self._pulse)
        if settings.rhythm in CALIBRATIONS:
            return self._calibration(settings, source.own.width if source.own else CHANNELS)
        if isinstance(source, Playback):
            return self._grain(source, settings)
        return self._cycle(source, settings, rate, fresh)

    def _cycle(self, source: Source, settings: Settings, rate: float, fresh: bool) -> Score:
        heart, pulse = source.at(rate), self._pulse
        pulse.settings, pulse.time, pulse.rr = settings, self.time, 60 / rate
        pulse.pr = heart.pr_at(pulse.rr)
        self._p_scale = 1.0 if heart.fixed_pr else p_scale(pulse.rr)
        pulse.qtc = self._complex(heart, "normal", settings).qtc_s
        cycle, score = next(self._cycles), Score()
        start = self.time
        if fresh and cycle.beat:
            # Rhythms place the QRS differently within a cycle; a change must not crowd it.
            earliest = self._last_qrs_s + min(self._last_rr_s, cycle.length)
            start = max(start, earliest - cycle.beat.at)
        if cycle.beat:
            self._beat(score, cycle.beat, start, cycle.length, heart, settings)
        for wave in cycle.atrial:
            self._atrial(score, wave, start, heart, settings.amplitude)
        elapsed = start + cycle.length - self.time
        pulse.breath += 2 * math.pi * settings.breathing_rate / 60 * elapsed
        self.time = start + cycle.length
        return score

    def _complex(self, heart: Heart, kind: str, settings: Settings) -> Complex:
        if self._altered_for != (heart, settings):
            self._altered_for, self._altered = (heart, settings), {}
        if kind not in self._altered:
            self._altered[kind] = alter(heart.complexes[kind], settings, heart.field)
        return self._altered[kind]

    def _draw(self, table: np.ndarray, knots_s: list[float]) -> tuple[int, np.ndarray]:
        """Sample a table whose every `STEPS`-th row falls at one of `knots_s`."""
        first = math.ceil(knots_s[0] * self.fs)
        times = np.arange(first, math.ceil(knots_s[-1] * self.fs)) / self.fs
        return first, look_up(table, np.interp(times, knots_s, STEPS * np.arange(len(knots_s))))

    def _beat(
        self, score: Score, beat: Beat, start: float, room: float, heart: Heart, settings: Settings
    ) -> None:
        kind, symbol = BEAT_TYPES[beat.type]
        if kind == "ectopic":
            kind, self._ectopics = heart.foci[self._ectopics % len(heart.foci)], self._ectopics + 1
        shape = self._complex(heart, kind, settings)
        qt = min(shape.qtc_s * beat.rr ** (1 / 3), _LONGEST_QT * max(room, beat.rr))
        qrs = min(shape.qrs_s, 0.65 * qt)
        onset = start + beat.at
        j_point, end = onset + qrs, onset + qt
        self._last_qrs_s, self._last_rr_s = onset, room
        if end > self._end_s:
            return

        p_points: tuple[float, ...] = (math.nan,) * 3
        if beat.p_wave in heart.p_waves:
            wave, longest = heart.p_waves[beat.p_wave], 0.85 * (beat.at - beat.p_at)
            p_points = self._p_wave(score, wave, start + beat.p_at, settings.amplitude, longest)
            score.p_waves.append((*p_points, True))
        if kind == "paced":
            score.pieces.append(self._spike(onset, start, heart, settings.amplitude))
        first, samples = self._draw(shape.table, [onset, j_point, end])
        score.pieces.append(
            (first, samples * (1 + settings.breathing * math.sin(self._pulse.breath)))
        )
        t_on, t_peak = (j_point + part * (qt - qrs) for part in (shape.t_on, shape.t_peak))
        t_points = (t_on, t_peak, end if math.isfinite(t_peak) else math.nan)
        qrs_points = (onset, onset + shape.r_peak * qrs, j_point)
        score.beats.append((*p_points, *qrs_points, *t_points, beat.type, symbol))

    def _p_wave(
        self, score: Score, wave: AtrialWave, onset: float, gain: float, longest: float = math.inf
    ) -> tuple[float, float, float]:
        length = min(wave.duration_s * self._p_scale, longest)
        score.pieces.append(self._draw(gain * wave.table, [onset, onset + length]))
        return onset, onset + wave.peak * length, onset + length

    def _spike(
        self, onset: float, start: float, heart: Heart, gain: float
    ) -> tuple[int, np.ndarray]:
        """A pacing spike just before the QRS: 2 ms wide, or one sample if that is longer."""
        width = max(1, round(0.002 * self.fs))
        first = max(math.floor((onset - 0.004) * self.fs) - width, math.ceil(start * self.fs))
        return first, np.tile(gain * np.array([0.3, -0.8, 0.6]) @ heart.field, (width, 1))

    def _atrial(self, score: Score, wave: Atrial, start: float, heart: Heart, gain: float) -> None:
        onset = start + wave.at
        if wave.kind == "flutter":
            table = np.outer(_SAWTOOTH, gain * np.array([0.05, 0.27, 0.11]) @ heart.field)
        elif wave.kind == "fibrillation":
            dipole = np.array([0.005, 0.035, -0.045]) + self._pulse.random.normal(0, 0.016, 3)
            table = np.outer(_RIPPLE, gain * dipole @ heart.field)
        else:
            shape = heart.p_waves.get(wave.kind)
            if shape and onset + 1.1 * shape.duration_s <= self._end_s:
                score.p_waves.append((*self._p_wave(score, shape, onset, gain), False))
            return
        score.pieces.append(self._draw(table, [onset, onset + wave.length]))

    def _grain(self, playback: Playback, settings: Settings) -> Score:
        """A short piece of a recording. Pieces overlap by half, so changes fade in and out."""
        first, hop = math.ceil(self.time * self.fs - 1e-6), round(_GRAIN_S * self.fs)
        window = 1 - np.abs(np.arange(2 * hop) / hop - 1)
        if first == 0:
            window[:hop] = 1
        position = first - math.ceil(self._since_s * self.fs - 1e-6)
        samples = playback.samples(position, 2 * hop) * (settings.amplitude * window[:, None])
        self.time = (first + hop) / self.fs
        return Score([(first, samples)])

    def _calibration(self, settings: Settings, width: int) -> Score:
        """One period of a test signal, of the stated size in I, II, each chest lead and dipole."""
        period = _IMPULSE_S if settings.rhythm == "impulse" else 1 / settings.calibration_hz
        start, self.time = self.time, self.time + period
        first, stop = (math.ceil(time * self.fs - 1e-6) for time in (start, self.time))
        phase = (np.arange(first, stop) / self.fs - start) / period
        if settings.rhythm == "sine":
            wave = 0.5 * np.sin(2 * np.pi * phase)
        elif settings.rhythm == "square":
            wave = np.where(phase > 0.5 - 1e-6, 1.0, 0.0)
        else:  # after a second, and then every ten
            wave = np.full(len(phase), 3.0 * (round((start - self._since_s) / period) % 100 == 10))
        return Score([(first, np.outer(settings.amplitude * wave, np.ones(width)))])


def beat_table(beats: Sequence[tuple[float | str, ...]], fs: float, stop: int) -> pd.DataFrame:
    """Tabulate the beats whose R peak comes before sample `stop`; later points are NaN."""
    points = np.rint(np.array([beat[:9] for beat in beats], dtype=float).reshape(-1, 9) * fs)
    table = pd.DataFrame(points, columns=list(POINTS)).astype({"r_peak": "int64"})
    table["type"] = pd.array([beat[9] for beat in beats], dtype="str")
    table["symbol"] = pd.array([beat[10] for beat in beats], dtype="str")
    for point in POINTS[5:]:
        table[point] = table[point].where(table[point] < stop)
    return table[table["r_peak"] < stop].reset_index(drop=True)


def p_wave_table(
    waves: Sequence[tuple[float, float, float, bool]],
    beats: Sequence[tuple[float | str, ...]],
    fs: float,
    stop: int,
) -> pd.DataFrame:
    """Tabulate every P wave. It is `hidden` when its peak falls within a QRS or its T wave."""
    values = np.array(sorted(waves), dtype=float).reshape(-1, 4)
    table = pd.DataFrame(np.rint(values[:, :3] * fs).astype("int64"), columns=list(POINTS[:3]))
    table["conducted"] = values[:, 3].astype(bool)
    spans = np.array([(-1, -1, -1), *((b[3], b[5], b[8]) for b in beats)], dtype=float)
    latest = np.searchsorted(spans[:, 0], values[:, 1]) - 1
    table["hidden"] = values[:, 1] < np.fmax(spans[latest, 1], spans[latest, 2])
    return table[table["p_peak"] < stop].reset_index(drop=True)
