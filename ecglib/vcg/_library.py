"""The template library: one mean beat per heart rate, and its files."""

import io
import math
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib._brief import brief
from ecglib._checks import check_fs, checked
from ecglib._documents import STRICT, Content, read_document, write_document
from ecglib._files import atomic_path, write_csv
from ecglib.errors import EcgError, unknown
from ecglib.leads import FRANK
from ecglib.recording import POINTS

_KIND, _VERSION = "template library", 1
_DECIMALS = 6
_MAT_HEADER = b"MATLAB 5.0 MAT-file, ecglib template library".ljust(116)

_NAMES = ("qrst_angle_deg", "gradient_mv_ms", "gradient_azimuth_deg", "gradient_elevation_deg")


@checked
@brief
@dataclass(frozen=True, eq=False)
class Template:
    """The mean beat of one heart-rate level.

    Attributes
    ----------
    heart_rate_bpm, rate_range_bpm
        The mean and the extremes of the smoothed rate over the level's beats.
    mean, sd
        Samples x leads, in mV, with the PQ segment at zero; and the spread of the beats about it.
    anchor
        The sample inside the QRS on which the beats were aligned.
    cut
        The (start, stop) samples of the part that belongs to this beat and not its neighbours.
    waves
        Samples by the column names of `ecglib.delineate`; NaN where a P or T wave is absent.
    count, rejected
        How many beats were averaged, and how many were outliers or dropped by the user.

    Examples
    --------
    >>> from ecglib import phantom, vcg
    >>> (template,) = vcg.extract_templates(phantom.simulate().recording).library.templates
    >>> template.mean[slice(*template.cut)].shape[1]
    3
    """

    heart_rate_bpm: float
    mean: np.ndarray
    sd: np.ndarray
    anchor: int
    cut: tuple[int, int]
    waves: Mapping[str, float]
    count: int
    rejected: int
    rate_range_bpm: tuple[float, float]

    def __post_init__(self) -> None:
        length = len(self.mean)
        found = [self.waves[p] for p in POINTS if not math.isnan(self.waves.get(p, math.nan))]
        qrs = [self.waves.get(point, math.nan) for point in ("qrs_on", "r_peak", "qrs_off")]
        needs = {
            "a positive heart rate": self.heart_rate_bpm > 0,
            "mean and sd as samples x leads": self.mean.ndim == 2
            and self.mean.shape == self.sd.shape,
            "finite samples": np.isfinite(self.mean).all() and np.isfinite(self.sd).all(),
            "its anchor between its cut points, inside its samples": (
                0 <= self.cut[0] <= self.anchor < self.cut[1] <= length
            ),
            f"the waves {', '.join(POINTS)}": set(self.waves) == set(POINTS),
            "a QRS onset, peak and offset": qrs[0] <= qrs[1] <= qrs[2] and qrs[0] < qrs[2],
            "its waves in order, inside its samples": all(
                a <= b for a, b in pairwise([0, *found, length - 1])
            ),
            "a positive count of beats": self.count > 0 and self.rejected >= 0,
        }
        for need, met in needs.items():
            if not met:
                raise EcgError(f"The template at {self.heart_rate_bpm:g} bpm needs {need}.")


@checked
@dataclass(frozen=True, eq=False, repr=False)
class TemplateLibrary:
    """The templates of one recording, in order of rising heart rate.

    Attributes
    ----------
    templates
        One for each level.
    fs
        Sampling rate in Hz.
    leads
        X, Y and Z, or the recording's own where it cannot give a VCG.
    source, notes
        The recording's name, and sentences on how it was treated.
    simulated, calibrated
        Whether the recording was simulated, and whether its amplitudes are mV.

    Examples
    --------
    >>> from ecglib import phantom, vcg
    >>> library = vcg.extract_templates(phantom.simulate().recording).library
    >>> library.leads, len(library.measures())
    (('X', 'Y', 'Z'), 1)
    """

    templates: tuple[Template, ...]
    fs: float
    leads: tuple[str, ...]
    _: KW_ONLY
    source: str = ""
    simulated: bool = False
    calibrated: bool = True
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_fs(self.fs)
        rates = [template.heart_rate_bpm for template in self.templates]
        if not rates or any(a >= b for a, b in pairwise(rates)):
            raise EcgError("A library needs at least one template, in order of rising rate.")
        if {template.mean.shape[1] for template in self.templates} != {len(set(self.leads))}:
            raise EcgError(f"Every template needs one column per lead of {list(self.leads)}.")

    def __repr__(self) -> str:
        first, last = self.templates[0].heart_rate_bpm, self.templates[-1].heart_rate_bpm
        return (
            f"<TemplateLibrary of {self.source or 'a recording'}"
            f"{' (simulated)' * self.simulated}: {len(self.templates)} levels, "
            f"{first:.0f} to {last:.0f} bpm; leads {', '.join(self.leads)}>"
        )

    @property
    def is_vcg(self) -> bool:
        """Whether the leads are X, Y and Z."""
        return tuple(self.leads) == FRANK

    def time_ms(self, template: Template) -> np.ndarray:
        """Return the time of each of a template's samples from its anchor.

        Parameters
        ----------
        template
            One of `templates`.

        Returns
        -------
        numpy.ndarray
            Times in ms.
        """
        return (np.arange(len(template.mean)) - template.anchor) * 1000 / self.fs

    def measures(self) -> pd.DataFrame:
        """Return a row per level: rate, counts, QRS duration, QT and the spatial measures.

        The QRS-T angle is between the area vectors of QRS and ST-T, and the ventricular gradient
        is their sum. Both are NaN unless the leads are X, Y and Z.

        Returns
        -------
        pandas.DataFrame
            The unit of each column is in its name. QTc is Fridericia's.
        """
        rows = []
        for level, template in enumerate(self.templates, 1):
            waves, rate = template.waves, template.heart_rate_bpm
            qt_ms = (waves["t_off"] - waves["qrs_on"]) * 1000 / self.fs
            spatial = loop_measures(template.mean if self.is_vcg else None, waves, self.fs)
            if not self.calibrated:
                spatial["gradient_mv_ms"] = math.nan
            rows.append(
                {
                    "level": level,
                    "heart_rate_bpm": rate,
                    "lowest_bpm": template.rate_range_bpm[0],
                    "highest_bpm": template.rate_range_bpm[1],
                    "beats": template.count,
                    "rejected": template.rejected,
                    "qrs_ms": (waves["qrs_off"] - waves["qrs_on"]) * 1000 / self.fs,
                    "qt_ms": qt_ms,
                    "qtc_fridericia_ms": qt_ms * (rate / 60) ** (1 / 3),
                    **spatial,
                }
            )
        return pd.DataFrame(rows)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the library to a file.

        Parameters
        ----------
        path
            Its suffix is ``.json``, which `load_templates` reads, or ``.csv`` or ``.mat``.

        Returns
        -------
        pathlib.Path
            The file.
        """
        suffix = Path(path).suffix.lower()
        if suffix == ".json":
            write_document(path, _KIND, _VERSION, _to_stored(self))
        elif suffix == ".csv":
            write_csv(path, _to_frame(self))
        elif suffix == ".mat":
            with atomic_path(path) as scratch:
                scratch.write_bytes(_to_matlab(self))
        else:
            raise unknown("suffix for a template library", suffix, (".json", ".csv", ".mat"))
        return Path(path)


@dataclass(frozen=True)
class _StoredTemplate:
    __pydantic_config__ = STRICT
    heart_rate_bpm: float
    rate_range_bpm: tuple[float, float]
    count: int
    rejected: int
    anchor: int
    cut: tuple[int, int]
    waves: dict[str, float | None]
    mean: list[list[float]]
    sd: list[list[float]]


@dataclass(frozen=True)
class _StoredLibrary:
    __pydantic_config__ = STRICT
    source: str
    simulated: bool
    calibrated: bool
    fs: float
    leads: tuple[str, ...]
    notes: tuple[str, ...]
    templates: tuple[_StoredTemplate, ...]


@checked
def load_templates(path: str | os.PathLike[str]) -> TemplateLibrary:
    """Read a library that `TemplateLibrary.save` wrote as JSON.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    TemplateLibrary
        The library, to six decimals.

    Examples
    --------
    >>> from ecglib import phantom, vcg
    >>> from tempfile import TemporaryDirectory
    >>> library = vcg.extract_templates(phantom.simulate().recording).library
    >>> with TemporaryDirectory() as folder:
    ...     load_templates(library.save(f"{folder}/rest.json")).leads
    ('X', 'Y', 'Z')
    """
    stored = read_document(path, _KIND, _VERSION, _StoredLibrary)
    try:
        templates = tuple(_from_stored(template) for template in stored.templates)
        return _recast(stored, TemplateLibrary, templates=templates)
    except EcgError as error:
        raise EcgError(f"{path} is not a valid {_KIND}. {error}") from error


def _recast(source: object, kind: type[Content], **changes: object) -> Content:
    return kind(**vars(source) | changes)


def _from_stored(stored: _StoredTemplate) -> Template:
    if len({len(row) for row in stored.mean + stored.sd}) != 1:
        raise EcgError("Every sample of a template needs one value per lead.")
    waves = {point: math.nan if at is None else at for point, at in stored.waves.items()}
    return _recast(
        stored, Template, mean=np.array(stored.mean), sd=np.array(stored.sd), waves=waves
    )


def _to_stored(library: TemplateLibrary) -> _StoredLibrary:
    def store(template: Template) -> _StoredTemplate:
        plain = {
            "mean": template.mean.round(_DECIMALS).tolist(),
            "sd": template.sd.round(_DECIMALS).tolist(),
            "waves": {p: None if math.isnan(at) else at for p, at in template.waves.items()},
        }
        return _recast(template, _StoredTemplate, **plain)

    return _recast(library, _StoredLibrary, templates=tuple(map(store, library.templates)))


def _to_frame(library: TemplateLibrary) -> pd.DataFrame:
    unit = "_mv" if library.calibrated else ""
    parts = []
    for level, template in enumerate(library.templates, 1):
        sample = np.arange(len(template.mean))
        columns = {
            "level": level,
            "heart_rate_bpm": round(template.heart_rate_bpm, 2),
            "beats": template.count,
            "simulated": int(library.simulated),
            "time_ms": library.time_ms(template),
            "within_cut": ((sample >= template.cut[0]) & (sample < template.cut[1])).astype(int),
        }
        for kind, values in (("mean", template.mean), ("sd", template.sd)):
            names = [f"{lead}_{kind}{unit}" for lead in library.leads]
            columns |= dict(zip(names, values.round(_DECIMALS).T, strict=True))
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _to_matlab(library: TemplateLibrary) -> bytes:
    """Positions become times from the anchor, which read the same in 0- and 1-based languages."""
    from scipy.io import savemat

    levels = []
    for template in library.templates:
        time_ms = library.time_ms(template)
        waves = {p: (at - template.anchor) * 1000 / library.fs for p, at in template.waves.items()}
        levels.append(
            {
                "heart_rate_bpm": template.heart_rate_bpm,
                "count": float(template.count),
                "rejected": float(template.rejected),
                "time_ms": time_ms[:, None],
                "mean": template.mean,
                "sd": template.sd,
                "cut_ms": time_ms[[template.cut[0], template.cut[1] - 1]],
                "waves_ms": waves,
            }
        )
    fields = [(name, object) for name in levels[0]]
    content = {
        "version": float(_VERSION),
        "source": library.source,
        "simulated": library.simulated,
        "unit": "mV" if library.calibrated else "uncalibrated",
        "fs": float(library.fs),
        "leads": np.array(library.leads, dtype=object),
        "templates": np.array([tuple(level.values()) for level in levels], dtype=fields),
    }
    buffer = io.BytesIO()
    savemat(buffer, content)
    # SciPy's header holds the time of writing, which would make equal libraries differ.
    return _MAT_HEADER + buffer.getvalue()[len(_MAT_HEADER) :]


def loop_measures(
    beat: np.ndarray | None, waves: Mapping[str, float], fs: float
) -> dict[str, float]:
    """Return the QRS-T angle and the ventricular gradient of a samples x (X, Y, Z) beat.

    Azimuth is 0 to the left and positive to the back; elevation is 0 in the transverse plane and
    positive towards the feet. Without a beat or the end of its T wave, all are NaN.
    """
    if beat is None or math.isnan(waves["t_off"]):
        return dict.fromkeys(_NAMES, math.nan)
    start, junction, end = (round(waves[point]) for point in ("qrs_on", "qrs_off", "t_off"))
    qrs = np.trapezoid(beat[start : junction + 1], dx=1000 / fs, axis=0)
    t = np.trapezoid(beat[junction : end + 1], dx=1000 / fs, axis=0)
    x, y, z = qrs + t
    values = (
        math.degrees(math.atan2(np.linalg.norm(np.cross(qrs, t)), np.dot(qrs, t))),
        math.hypot(x, y, z),
        math.degrees(math.atan2(z, x)),
        math.degrees(math.atan2(y, math.hypot(x, z))),
    )
    return dict(zip(_NAMES, values, strict=True))
