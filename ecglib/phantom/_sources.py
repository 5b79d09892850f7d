"""Where beats come from: a built-in heart, a fitted model, a template library or a recording."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ecglib._arrays import bridge_gaps
from ecglib.errors import EcgError
from ecglib.filters import resample
from ecglib.leads import FRANK, INDEPENDENT, STANDARD, twelve_from_eight
from ecglib.phantom._hearts import Heart, built_in_heart, p_scale, pr_scale
from ecglib.phantom._own_leads import OwnLeads
from ecglib.phantom._rhythms import PREMATURE_RR
from ecglib.phantom._settings import HEARTS, Settings
from ecglib.phantom._wave_shapes import GRID, AtrialWave, Complex, ease
from ecglib.recording import Recording

_LONGEST_ROUND = 100  # of ectopic beats, before their order of shapes repeats


class Source:
    """Hearts measured at rising rates. Between two of them, shape and timing are blended."""

    def __init__(
        self, hearts: Sequence[Heart], rates: Sequence[float] = (60,), own: OwnLeads | None = None
    ) -> None:
        self._hearts, self._rates, self.own = hearts, rates, own
        self._latest = (0.0, hearts[0])

    def at(self, rate: float) -> Heart:
        """Return the heart at a rate in bpm; beyond the measured rates, the nearest one."""
        place = float(np.interp(rate, self._rates, np.arange(len(self._rates))))
        if place != self._latest[0]:
            lower = min(int(place), len(self._hearts) - 2)
            low, high = self._hearts[lower : lower + 2]
            self._latest = (place, _blend(low, high, place - lower))
        return self._latest[1]


class Playback:
    """A recording at the engine's rate, repeated for ever. Leads that it lacks stay at zero."""

    own = None

    def __init__(self, recording: Recording, fs: float) -> None:
        recording.require_mv("playing it back")
        if recording.duration_s < 0.5:
            raise EcgError("A recording must last at least 0.5 s to be played back.")
        names = ["II" if name == "MLII" else name for name in recording.leads]
        if not set(names) & {*STANDARD, *FRANK}:
            names[0] = "II"
        self._samples = resample(_channels(bridge_gaps(recording.signal), names), recording.fs, fs)
        # Take out the step between the last sample and the first, over the start of each repeat.
        fade = 1 - ease(np.arange(round(0.2 * fs)) / (0.2 * fs))
        self._seam = np.outer(fade, self._samples[-1] - self._samples[0])

    def samples(self, start: int, count: int) -> np.ndarray:
        """Return `count` samples of the engine's channels."""
        repeat, rows = np.divmod(np.arange(start, start + count), len(self._samples))
        samples = self._samples[rows]
        joined = (repeat > 0) & (rows < len(self._seam))
        samples[joined] += self._seam[rows[joined]]
        return samples


class Sources:
    """Loads each source once for an engine."""

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._loaded: dict[tuple[object, int], tuple[object, Source | Playback]] = {}

    def get(self, settings: Settings) -> Source | Playback:
        """Return the source that `settings` name, or refuse it."""
        given = settings.source
        key = (given if isinstance(given, str) else id(given), settings.individual)
        if key not in self._loaded:  # `given` is kept so that its id cannot be reused
            self._loaded[key] = (given, self._load(given, settings.individual))
        return self._loaded[key][1]

    def _load(self, given: Any, individual: int) -> Source | Playback:
        if isinstance(given, str):
            if given in HEARTS:
                return Source([built_in_heart(given, individual)])
            given = _open(Path(given))
        if isinstance(given, Recording):
            return Playback(given, self._fs)
        # The waves that a measured source lacks come from the built-in adult.
        base = built_in_heart("adult", individual)
        if hasattr(given, "fitted"):
            return Source([_from_model(replace(base, fixed_pr=True), given)])
        return _from_library(base, given)


def _from_model(base: Heart, model: Any) -> Heart:
    def cut(beat: Any, rate: float) -> Heart:
        return _measured(base, _channels(beat.fitted, STANDARD), beat.fs, beat.points, rate)

    heart = cut(model, model.heart_rate)
    complexes, p_waves, turns = dict(heart.complexes), dict(heart.p_waves), []
    total = sum(each.beat.beats_found for each in model.ectopics if each.kind == "ventricular")
    for number, each in enumerate(model.ectopics):
        own = cut(each.beat, model.heart_rate / PREMATURE_RR)
        if each.kind == "ventricular":
            complexes[f"focus {number}"] = own.complexes["normal"]
            # Each shape is spread evenly through a round, as often as the recording had it.
            count = max(round(each.beat.beats_found * min(_LONGEST_ROUND / total, 1)), 1)
            turns += [((turn + 0.5) / count, f"focus {number}") for turn in range(count)]
        elif "sinus" in own.p_waves:
            p_waves["ectopic"] = own.p_waves["sinus"]
    foci = tuple(name for _, name in sorted(turns)) or heart.foci
    return replace(heart, complexes=complexes, p_waves=p_waves, foci=foci)


def _from_library(base: Heart, library: Any) -> Source:
    own, first = None, library.templates[0]
    if not library.calibrated or not (library.is_vcg or set(INDEPENDENT) <= set(library.leads)):
        own = OwnLeads(tuple(library.leads), library.calibrated, library.source or "a recording")
        onset, j_point = (round(first.waves[point]) for point in ("qrs_on", "qrs_off"))
        base = own.view(base, first.mean[onset : j_point + 1])
    hearts = []
    for level in library.templates:
        beat = own.channels(level.mean) if own else _channels(level.mean, library.leads)
        hearts.append(_measured(base, beat, library.fs, level.waves, level.heart_rate_bpm))
    return Source(hearts, [level.heart_rate_bpm for level in library.templates], own)


def _open(path: Path) -> Any:
    if path.suffix.lower() != ".json":
        from ecglib.io import read

        if not path.exists() and not path.with_name(f"{path.name}.hea").exists():
            raise EcgError(
                f"The source {str(path)!r} is neither a built-in heart ({', '.join(HEARTS)}) "
                "nor a file. Give a beat model, a template library or a recording."
            )
        return read(path)
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise EcgError(f"Cannot read the source {path}: {error}.") from error
    if isinstance(content, dict) and "templates" in content:
        from ecglib.vcg import load_templates

        return load_templates(path)
    from ecglib.phantom.model._model import load_beat_model

    return load_beat_model(path)


def _channels(signal: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Return the eight leads and the dipole, each derived from the other where it is missing."""
    from ecglib.vcg import DOWER, MATRICES

    def columns(wanted: Sequence[str]) -> np.ndarray:
        return signal[:, [names.index(name) for name in wanted]]

    def filled(wanted: Sequence[str]) -> np.ndarray:
        silence = np.zeros((len(signal), 1))
        return np.hstack([columns([name]) if name in names else silence for name in wanted])

    if not set(names) & set(STANDARD):
        return np.hstack([filled(FRANK) @ DOWER.T, filled(FRANK)])
    leads = filled(INDEPENDENT)
    limbs = [name for name in STANDARD[:6] if name in names]
    if limbs and not {"I", "II"} <= set(limbs):
        weights = twelve_from_eight(np.eye(8)[:2])[:, [STANDARD.index(name) for name in limbs]]
        leads[:, :2] = columns(limbs) @ np.linalg.pinv(weights)
    dipole = columns(FRANK) if set(FRANK) <= set(names) else leads @ MATRICES["kors"].T
    return np.hstack([leads, dipole])


def _measured(
    base: Heart, beat: np.ndarray, fs: float, points: Mapping[str, float], rate: float
) -> Heart:
    """Cut one measured beat into the tables of a heart."""
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(np.arange(len(beat)), np.nan_to_num(beat))

    def table(start: float, stop: float) -> np.ndarray:
        return curve(np.clip(start + GRID * (stop - start), 0, len(beat) - 1))

    rr, onset, j_point = 60 / rate, points["qrs_on"], points["qrs_off"]
    end = points["t_off"]
    if not end > j_point:
        end = max(onset + 0.4 * rr ** (1 / 3) * fs, j_point + 0.1 * fs)
    # Every wave must start and end at zero, or there would be a step between beats.
    level = table(onset, j_point)[0]
    qrs, st_t = table(onset, j_point) - level, table(j_point, end) - level
    st_t -= np.outer(ease((GRID - 0.5) / 0.5), st_t[-1])
    t_on, t_peak = ((points[name] - j_point) / (end - j_point) for name in ("t_on", "t_peak"))
    t_peak = float(np.clip(t_peak, 0.1, 0.9))
    t_on = float(np.clip(t_on, 0, t_peak) if np.isfinite(t_on) else t_peak / 2)
    qtc = (end - onset) / fs / rr ** (1 / 3)
    normal = Complex(qrs, st_t, (j_point - onset) / fs, qtc, t_on, t_peak)

    p_waves = {kind: wave for kind, wave in base.p_waves.items() if kind != "sinus"}
    pr = base.pr_s
    if points["p_on"] < points["p_off"] and points["p_on"] < onset:
        p_wave = table(points["p_on"], points["p_off"])
        p_wave -= np.outer(1 - GRID, p_wave[0]) + np.outer(GRID, p_wave[-1])
        length = (points["p_off"] - points["p_on"]) / fs
        p_waves["sinus"] = AtrialWave(p_wave, length / (1 if base.fixed_pr else p_scale(rr)))
        pr = (onset - points["p_on"]) / fs / (1 if base.fixed_pr else pr_scale(rr))
    return replace(base, complexes=base.complexes | {"normal": normal}, p_waves=p_waves, pr_s=pr)


def _blend(low: Heart, high: Heart, weight: float) -> Heart:
    def mix(first: Any, second: Any, names: Sequence[str]) -> Any:
        values = {
            name: (1 - weight) * getattr(first, name) + weight * getattr(second, name)
            for name in names
        }
        return replace(first, **values)

    nearer = low if weight < 0.5 else high
    parts = ("qrs", "st_t", "qrs_s", "qtc_s", "t_on", "t_peak")
    normal = mix(low.complexes["normal"], high.complexes["normal"], parts)
    heart = replace(nearer, complexes=low.complexes | {"normal": normal})
    if "sinus" not in low.p_waves or "sinus" not in high.p_waves:
        return heart
    sinus = mix(low.p_waves["sinus"], high.p_waves["sinus"], ("table", "duration_s"))
    pr = (1 - weight) * low.pr_s + weight * high.pr_s
    return replace(heart, p_waves=low.p_waves | {"sinus": sinus}, pr_s=pr)
