"""An editing session: the settings of template extraction, a user's edits, and their file."""

import hashlib
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecglib._brief import brief
from ecglib._checks import SelfChecked, check_number, checked
from ecglib._documents import STRICT, read_document, write_document
from ecglib.beats import DETECTORS, check_detector
from ecglib.errors import EcgError, unknown
from ecglib.recording import Recording
from ecglib.vcg._transforms import checked_matrix

TRANSFORMS = ("auto", "frank", "kors", "inverse_dower", "none")
FEWEST_BEATS = 3
# Lowest and highest value, and whether it must be whole.
LIMITS: dict[str, tuple[float, float, bool]] = {
    "highpass_hz": (0, 10, False),
    "highpass_order": (1, 20, True),
    "smoothing_ms": (0, 200, False),
    "smoothing_order": (0, 10, True),
    "peak_height_mv": (0, math.inf, False),
    "peak_prominence_mv": (0, math.inf, False),
    "peak_distance_ms": (50, 2000, False),
    "peak_width_ms": (10, 1000, False),
    "start_s": (0, math.inf, False),
    "stop_s": (0, math.inf, False),
    "levels": (1, 100, True),
    "min_beats": (FEWEST_BEATS, math.inf, True),
    "threshold_percent": (1, math.inf, False),
    "seed": (0, math.inf, True),
}
OPTIONAL = ("peak_height_mv", "peak_prominence_mv", "stop_s")

_KIND, _VERSION = "template session", 1


@checked
@dataclass(frozen=True, kw_only=True)
class TemplateSettings:
    """How templates are made. The defaults are Kujala's, except the transform, notch and detector.

    Parameters
    ----------
    transform
        As the `method` of `to_vcg`, or ``"none"`` to keep the recording's own leads. ``"auto"``
        also keeps them when they cannot give a VCG.
    highpass_hz, highpass_order
        A zero-phase Butterworth filter; 0 Hz turns it off.
    smoothing_ms, smoothing_order
        A Savitzky-Golay smoother; 0 ms turns it off.
    notch
        Whether to remove mains hum where there is some.
    detector, detection_lead
        A method of `ecglib.detect_beats`, and the template lead to run it on (None: all).
    peak_height_mv, peak_prominence_mv, peak_distance_ms, peak_width_ms
        The settings of the ``"kujala2023"`` detector. None is automatic.
    start_s, stop_s, until_peak
        The time range; `until_peak` ends it at the highest rate, which leaves out recovery.
    levels, min_beats
        The most heart-rate levels, and the fewest beats that justify one of them.
    threshold_percent
        The total difference from the level's median beat above which a beat is an outlier.
    seed
        Seeds k-means++.

    Examples
    --------
    >>> [step["type"] for step in TemplateSettings(smoothing_ms=0).filter]
    ['notch', 'butterworth']
    """

    __pydantic_config__ = STRICT

    transform: SelfChecked[str | tuple[tuple[float, ...], ...]] = "auto"
    highpass_hz: float = 0.67
    highpass_order: int = 12
    smoothing_ms: float = 30.0
    smoothing_order: int = 3
    notch: bool = True
    detector: str = "default"
    detection_lead: str | None = None
    peak_height_mv: float | None = None
    peak_prominence_mv: float | None = None
    peak_distance_ms: float = 250.0
    peak_width_ms: float = 150.0
    start_s: float = 0.0
    stop_s: float | None = None
    until_peak: bool = False
    levels: int = 18
    min_beats: int = 20
    threshold_percent: float = 100.0
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.transform, str):
            rows = tuple(map(tuple, checked_matrix(self.transform).tolist()))
            object.__setattr__(self, "transform", rows)
        elif self.transform not in TRANSFORMS:
            raise unknown("transform", self.transform, TRANSFORMS)
        check_detector(self.detector)
        for name, (low, high, whole) in LIMITS.items():
            if getattr(self, name) is not None or name not in OPTIONAL:
                check_number(name, getattr(self, name), low, high, whole=whole)
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise EcgError(f"stop_s ({self.stop_s:g}) must be after start_s ({self.start_s:g}).")

    @property
    def filter(self) -> list[dict[str, Any]]:
        """The filter chain, as `ecglib.filters.apply_filter` takes it."""
        highpass = {"highpass_hz": self.highpass_hz, "order": self.highpass_order}
        smoother = {"window_ms": self.smoothing_ms, "order": self.smoothing_order}
        steps: list[tuple[float, dict[str, Any]]] = [
            (self.notch, {"type": "notch"}),
            (self.highpass_hz, {"type": "butterworth", **highpass}),
            (self.smoothing_ms, {"type": "savitzky_golay", **smoother}),
        ]
        return [step for wanted, step in steps if wanted]


@dataclass(frozen=True, kw_only=True)
class LevelEdit:
    """Changes to the level nearest `heart_rate_bpm`. Cut points are times from the anchor."""

    __pydantic_config__ = STRICT

    heart_rate_bpm: float
    threshold_percent: float | None = None
    cut_ms: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_number("heart_rate_bpm", self.heart_rate_bpm, 0, math.inf)
        if self.threshold_percent is not None:
            check_number("threshold_percent", self.threshold_percent, 1, math.inf)
        if self.cut_ms is not None and not -5000 <= self.cut_ms[0] < 0 < self.cut_ms[1] <= 5000:
            raise EcgError(
                f"Cut points must lie either side of the QRS at 0 ms, and within 5 s of it, not "
                f"at {self.cut_ms[0]:g} and {self.cut_ms[1]:g} ms."
            )


@dataclass(frozen=True, kw_only=True)
class Edits:
    """What a user changed by hand. Beats are named by their samples.

    `added` and `removed` correct the detector. A `dropped` beat still counts for the heart rate,
    but not for its template.
    """

    __pydantic_config__ = STRICT

    added: tuple[int, ...] = ()
    removed: tuple[int, ...] = ()
    dropped: tuple[int, ...] = ()
    levels: tuple[LevelEdit, ...] = ()

    def by_level(self, rates_bpm: np.ndarray) -> dict[int, LevelEdit]:
        """Give each level edit to the level nearest in rate. Of two for a level, the later wins."""
        return {int(np.abs(rates_bpm - e.heart_rate_bpm).argmin()): e for e in self.levels}


@dataclass(frozen=True)
class Fingerprint:
    """Identifies a recording by its contents, so that renaming or moving its file does no harm."""

    __pydantic_config__ = STRICT

    name: str
    fs: float
    samples: int
    leads: tuple[str, ...]
    sha256: str

    @classmethod
    def of(cls, recording: Recording) -> "Fingerprint":
        """Hash the samples, lead by lead, as whole microvolts."""
        digest = hashlib.sha256()
        for lead in recording.signal.T:
            microvolts = np.rint(lead.astype(float) * 1000) + 0.0  # the sum turns -0 into 0
            digest.update(np.where(np.isnan(lead), np.inf, microvolts).astype("<f8").tobytes())
        leads = tuple(recording.leads)
        return cls(recording.name, recording.fs, len(recording.signal), leads, digest.hexdigest())

    def matches(self, other: "Fingerprint") -> bool:
        """Tell whether two recordings are the same in all but name."""
        return vars(self) | {"name": other.name} == vars(other)

    def __str__(self) -> str:
        return (
            f"{self.name or 'an unnamed recording'!r} ({len(self.leads)} leads, "
            f"{self.samples:,} samples at {self.fs:g} Hz, checksum {self.sha256[:8]})"
        )


@checked
@brief
@dataclass(frozen=True)
class TemplateSession:
    """What the template editor saves: enough to make the same templates again, unattended.

    Attributes
    ----------
    recording
        The name, rate, length, leads and checksum of the recording that was edited.
    settings
        How its templates are made.
    edits
        The beats that were added, removed or dropped, and the changes to single levels.

    Examples
    --------
    >>> from ecglib import phantom, vcg
    >>> ecg = phantom.simulate().recording
    >>> session = TemplateSession(vcg.Fingerprint.of(ecg), TemplateSettings(levels=1), vcg.Edits())
    >>> vcg.extract_templates(ecg, session).settings.levels
    1
    """

    __pydantic_config__ = STRICT

    recording: Fingerprint
    settings: TemplateSettings
    edits: Edits

    def __post_init__(self) -> None:
        if self.settings.detector not in DETECTORS:
            raise EcgError(
                f"A session cannot name the detector {self.settings.detector!r}, because opening "
                f"it would run code. Use one of {', '.join(DETECTORS)}."
            )
        beats = self.edits.added + self.edits.removed + self.edits.dropped
        if outside := [beat for beat in beats if not 0 <= beat < self.recording.samples]:
            raise EcgError(
                f"An edit at sample {outside[0]} lies outside the recording's "
                f"{self.recording.samples:,} samples."
            )

    def require(self, found: Fingerprint) -> None:
        """Refuse any recording but the one that was edited.

        Parameters
        ----------
        found
            The fingerprint of the recording at hand.
        """
        if not self.recording.matches(found):
            raise EcgError(
                f"This session belongs to a different record: it was made on {self.recording}, "
                f"not on {found}. Load that record, read with the same options."
            )

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the session as JSON. It holds no samples and no paths.

        Parameters
        ----------
        path
            The file to write.

        Returns
        -------
        pathlib.Path
            That file.
        """
        return write_document(path, _KIND, _VERSION, self)


@checked
def load_session(path: str | os.PathLike[str]) -> TemplateSession:
    """Read a session that the template editor saved, to pass to `extract_templates`.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    TemplateSession
        The settings and edits, and the recording that they belong to.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from ecglib import vcg
    >>> flat = vcg.Fingerprint.of(Recording(np.zeros(500), 500, ["II"]))
    >>> session = TemplateSession(flat, TemplateSettings(), vcg.Edits(added=(250,)))
    >>> with TemporaryDirectory() as folder:
    ...     load_session(session.save(f"{folder}/a.session.json")).edits.added
    (250,)
    """
    return read_document(path, _KIND, _VERSION, TemplateSession)
