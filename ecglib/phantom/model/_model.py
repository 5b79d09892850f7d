"""The beat model: its waves, the beat that they add up to, and its file."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ecglib._checks import Signed, check_fs, check_number, checked
from ecglib._documents import STRICT, read_document, write_document
from ecglib._wording import count
from ecglib.errors import EcgError, unknown
from ecglib.leads import INDEPENDENT, STANDARD, twelve_from_eight
from ecglib.recording import POINTS

PARTS = ("P", "QRS", "ST", "T", "U")
ECTOPIC_KINDS = ("ventricular", "atrial")

_KIND, _VERSION = "beat model", 2
_TYPICAL_QTC_S = 0.4
_LEAST_STRETCH = 0.25


@checked
@dataclass(frozen=True)
class Wave:
    """One wave of a beat model.

    Its shape is ``(1 - u**2)**4``, where `u` runs from -1 at the onset through 0 at the peak to 1
    at the offset. That is close to a Gaussian, but its sides may differ and it truly ends.

    Attributes
    ----------
    part
        ``P``, ``QRS``, ``ST``, ``T`` or ``U``.
    onset_s, peak_s, offset_s
        Seconds from the R peak.
    amplitudes_mv
        The height at the peak in leads I, II and V1 to V6.

    Examples
    --------
    >>> Wave("T", 0.12, 0.26, 0.34, (0.2, 0.3, 0.0, 0.4, 0.5, 0.4, 0.3, 0.2)).peak_s
    0.26
    """

    __pydantic_config__ = STRICT

    part: str
    onset_s: float
    peak_s: float
    offset_s: float
    amplitudes_mv: tuple[float, ...]

    def __post_init__(self) -> None:
        if self.part not in PARTS:
            raise unknown("part of a beat", self.part, PARTS)
        if not -10 < self.onset_s < self.peak_s < self.offset_s < 10:
            raise EcgError("A wave needs onset_s < peak_s < offset_s, all within 10 s of R.")
        if len(self.amplitudes_mv) != len(INDEPENDENT):
            raise EcgError(f"A wave needs one amplitude for each of {', '.join(INDEPENDENT)}.")


def shapes(
    time_s: np.ndarray, peak_s: np.ndarray, rise_s: np.ndarray, fall_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each wave's shape, its `u`, and its slope against time, as samples x waves."""
    offset = time_s[:, None] - peak_s
    width = np.where(offset < 0, rise_s, fall_s)
    u = np.clip(offset / width, -1, 1)
    base = 1 - u * u
    cube = base * base * base
    return cube * base, u, -8 * u * cube / width


def expected_t_off_s(points_s: dict[str, float], rr_s: float) -> float:
    """Return the end of T, or where it would typically be if the wave is too flat to mark."""
    if math.isfinite(points_s["t_off"]):
        return points_s["t_off"]
    return max(points_s["qrs_on"] + _TYPICAL_QTC_S * rr_s ** (1 / 3), points_s["qrs_off"] + 0.1)


@checked
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BeatModel:
    """A beat as a sum of waves. `fit_beat_model` makes one, and the phantom can play it.

    Attributes
    ----------
    template, fitted
        The representative beat and the model of it: samples x 12 leads, in mV.
    waves
        The model's parameters.
    fs, anchor
        The template's sampling rate in Hz, and the sample of its R peak.
    rr_s
        The median beat length of the recording.
    points_s
        The fiducial points across leads, in seconds from the R peak; NaN for an absent wave.
    converged
        Whether the fit met its stopping rule.
    beats_used, beats_found
        How many beats made the template, out of how many.
    name, simulated
        Those of the recording.
    ectopics
        The shapes of the recording's ectopic beats, if it has any.

    Examples
    --------
    >>> from ecglib import fit_beat_model, phantom
    >>> model = fit_beat_model(phantom.simulate(heart_rate=75).recording)
    >>> round(model.heart_rate, -1), model.evaluate([0.0, 0.1], rr_s=0.5).shape
    (80.0, (2, 12))
    """

    template: np.ndarray
    waves: tuple[Wave, ...]
    fs: float
    anchor: int
    rr_s: float
    points_s: dict[str, float]
    converged: bool
    beats_used: int
    beats_found: int
    name: str = ""
    simulated: bool = False
    ectopics: tuple["Ectopic", ...] = ()

    @property
    def time_s(self) -> np.ndarray:
        """The time of each sample of `template`, from the R peak."""
        return (np.arange(len(self.template)) - self.anchor) / self.fs

    @cached_property
    def fitted(self) -> np.ndarray:
        """The model at the samples of `template`."""
        return self.evaluate(self.time_s)

    @property
    def rms_error_mv(self) -> float:
        """The RMS of `fitted` minus `template` in each lead, averaged over the 12 leads."""
        return float(np.sqrt(np.mean((self.fitted - self.template) ** 2, axis=0)).mean())

    @property
    def heart_rate(self) -> float:
        """The recording's heart rate in beats per minute."""
        return 60 / self.rr_s

    @property
    def points(self) -> dict[str, float]:
        """The fiducial points as samples of `template`."""
        return {point: self.anchor + time * self.fs for point, time in self.points_s.items()}

    def evaluate(self, time_s: np.ndarray | Signed, rr_s: float | None = None) -> np.ndarray:
        """Return one beat at any times (from its R peak), as samples x 12 leads in mV.

        At another beat length `rr_s`, everything after the QRS is stretched so that QT follows
        Fridericia's formula. Mellestrand (2017) moves T without changing its width. PR stays
        as it was fitted, here and in the phantom.
        """
        return np.sum(list(self.components(time_s, rr_s).values()), axis=0)

    def components(
        self, time_s: np.ndarray | Signed, rr_s: float | None = None
    ) -> dict[str, np.ndarray]:
        """Return what P, QRS, ST, T and U each add to `evaluate`."""
        onset, peak, offset = self._timing(rr_s).T
        times = np.atleast_1d(np.asarray(time_s, dtype=float))
        basis = shapes(times, peak, peak - onset, offset - peak)[0]
        heights = twelve_from_eight(np.array([wave.amplitudes_mv for wave in self.waves]))
        parts = np.array([wave.part for wave in self.waves])
        return {part: basis[:, parts == part] @ heights[parts == part] for part in PARTS}

    def boundaries(self, rr_s: float | None = None) -> dict[str, float]:
        """Return `points_s` for a beat of length `rr_s`."""
        moved = self._stretch(np.array(list(self.points_s.values())), rr_s)
        return dict(zip(self.points_s, moved.tolist(), strict=True))

    def support(self, rr_s: float | None = None) -> tuple[float, float]:
        """Return the times outside which the beat is exactly zero."""
        timing = self._timing(rr_s)
        return float(timing.min()), float(timing.max())

    def _timing(self, rr_s: float | None) -> np.ndarray:
        timing = np.array([(wave.onset_s, wave.peak_s, wave.offset_s) for wave in self.waves])
        follows = np.array([wave.part not in ("P", "QRS") for wave in self.waves])
        return np.where(follows[:, None], self._stretch(timing, rr_s), timing)

    def _stretch(self, time_s: np.ndarray, rr_s: float | None) -> np.ndarray:
        if rr_s is None:
            return time_s
        check_number("rr_s", rr_s, 0, exclusive=True)
        onset, j_point = self.points_s["qrs_on"], self.points_s["qrs_off"]
        end = expected_t_off_s(self.points_s, self.rr_s)
        new_end = onset + (end - onset) * (rr_s / self.rr_s) ** (1 / 3)
        factor = max((new_end - j_point) / (end - j_point), _LEAST_STRETCH)
        return np.where(time_s > j_point, j_point + factor * (time_s - j_point), time_s)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its template as JSON, for `load_beat_model`."""
        ectopics = tuple(
            _StoredEctopic(each.kind, each.coupling_s, _StoredBeat(**each.beat._content()))
            for each in self.ectopics
        )
        write_document(path, _KIND, _VERSION, _Stored(**self._content(), ectopics=ectopics))

    def _content(self) -> dict[str, Any]:
        content = {name: getattr(self, name) for name in _StoredBeat.__dataclass_fields__}
        content["points_s"] = {k: None if math.isnan(v) else v for k, v in self.points_s.items()}
        content["template"] = self.template.round(6).tolist()
        return content

    def __repr__(self) -> str:
        source = f"{'simulated ' if self.simulated else ''}{self.name or 'a recording'}"
        return (
            f"<BeatModel of {source}: {len(self.waves)} waves, {self.heart_rate:.0f} bpm, "
            f"{count(len(self.ectopics), 'ectopic shape')}, RMS error {self.rms_error_mv:.4f} mV>"
        )


@checked
@dataclass(frozen=True, eq=False)
class Ectopic:
    """One shape of a recording's ectopic beats, which the phantom plays in place of its own.

    Attributes
    ----------
    kind
        ``ventricular`` or ``atrial``.
    coupling_s
        The median time in seconds from the beat before.
    beat
        The model of their median. Its `beats_found` is how many had this shape.

    Examples
    --------
    >>> from ecglib import fit_beat_model, phantom
    >>> model = fit_beat_model(phantom.simulate("bigeminy").recording)
    >>> [each.kind for each in model.ectopics]
    ['ventricular']
    """

    kind: str
    coupling_s: float
    beat: BeatModel

    def __post_init__(self) -> None:
        if self.kind not in ECTOPIC_KINDS:
            raise unknown("kind of ectopic beat", self.kind, ECTOPIC_KINDS)


@dataclass(frozen=True)
class _StoredBeat:
    __pydantic_config__ = STRICT

    name: str
    simulated: bool
    converged: bool
    beats_used: int
    beats_found: int
    rr_s: float
    points_s: dict[str, float | None]
    waves: tuple[Wave, ...]
    fs: float
    anchor: int
    template: list[list[float]]

    def __post_init__(self) -> None:
        check_fs(self.fs)
        if self.rr_s <= 0 or not self.waves:
            raise EcgError("rr_s must be positive, and there must be at least one wave.")
        if {len(row) for row in self.template} != {len(STANDARD)}:
            raise EcgError("The template must have 12 values in every row.")
        if not 0 <= self.anchor < len(self.template):
            raise EcgError("anchor must be a sample of the template.")
        if set(self.points_s) != set(POINTS):
            raise EcgError(f"points_s must hold exactly {', '.join(POINTS)}.")
        onset, j_point, end = (self.points_s[point] for point in ("qrs_on", "qrs_off", "t_off"))
        if onset is None or j_point is None or onset >= j_point:
            raise EcgError("points_s needs qrs_on before qrs_off.")
        if end is not None and end <= j_point:
            raise EcgError("points_s needs t_off after qrs_off.")


@dataclass(frozen=True)
class _StoredEctopic:
    __pydantic_config__ = STRICT

    kind: str
    coupling_s: float
    beat: _StoredBeat

    def __post_init__(self) -> None:
        if self.kind not in ECTOPIC_KINDS or self.coupling_s <= 0 or self.beat.beats_found < 1:
            raise EcgError(
                f"An ectopic shape is {' or '.join(ECTOPIC_KINDS)}, with a positive coupling_s "
                "and beats_found."
            )


@dataclass(frozen=True)
class _Stored(_StoredBeat):
    ectopics: tuple[_StoredEctopic, ...] = ()  # version 1 has none


@checked
def load_beat_model(path: str | os.PathLike[str]) -> BeatModel:
    """Read a model that `BeatModel.save` or the stage `beat_model` wrote.

    Parameters
    ----------
    path
        The JSON file. One of version 1 gives a model without ectopic shapes.

    Returns
    -------
    BeatModel
        As it was saved, with its template rounded to 0.001 µV.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from ecglib import fit_beat_model, phantom
    >>> with TemporaryDirectory() as folder:
    ...     fit_beat_model(phantom.simulate().recording).save(f"{folder}/heart.json")
    ...     load_beat_model(f"{folder}/heart.json").simulated
    True
    """
    stored = read_document(path, _KIND, _VERSION, _Stored)
    ectopics = [Ectopic(each.kind, each.coupling_s, _opened(each.beat)) for each in stored.ectopics]
    return _opened(stored, ectopics=tuple(ectopics))


def _opened(stored: _StoredBeat, **more: Any) -> BeatModel:
    times = np.array([stored.points_s[point] for point in POINTS], dtype=float)
    arrays: dict[str, Any] = {
        "template": np.array(stored.template),
        "points_s": dict(zip(POINTS, times.tolist(), strict=True)),
    }
    return BeatModel(**vars(stored) | arrays | more)
