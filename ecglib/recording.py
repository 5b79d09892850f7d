"""The recording: ECG leads on one clock, and other channels beside them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ecglib._arrays import true_runs
from ecglib._brief import Rows, brief
from ecglib._checks import as_leads, check_fs, checked
from ecglib._wording import count, listing
from ecglib.errors import EcgError, EcgWarning
from ecglib.leads import standard_name

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Channel", "Recording"]

# The fiducial points of a beat, in the order in which they occur.
POINTS = ("p_on", "p_peak", "p_off", "qrs_on", "r_peak", "qrs_off", "t_on", "t_peak", "t_off")


@checked
@dataclass(frozen=True, eq=False)
class Channel:
    """A channel that is not an ECG lead, such as an accelerometer's axis or a pulse wave.

    Parameters
    ----------
    signal
        1-D samples, with NaN in gaps.
    fs
        Its own sampling rate in Hz.
    unit
        The unit of the samples, or empty if that is unknown.

    Examples
    --------
    >>> Channel(np.ones(1040), 104, "g")
    <Channel: 1,040 samples at 104 Hz, in g>
    """

    signal: np.ndarray
    fs: float
    unit: str = ""

    def __repr__(self) -> str:  # one line, since channels come in a dict
        unit = f"in {self.unit}" if self.unit else "without a unit"
        return f"<Channel: {count(len(self.signal), 'sample')} at {self.fs:g} Hz, {unit}>"


@checked
@brief
@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """ECG leads sampled together.

    Parameters
    ----------
    signal
        Samples x leads (or 1-D), in mV, with NaN in gaps.
    fs
        Sampling rate in Hz.
    leads
        One name per column. Standard leads are respelt (``ii`` becomes ``II``).
    channels
        Other channels by name. They start at the same instant as the leads.
    name
        What errors and figures call the recording.
    calibrated
        False when the samples are raw counts or of unknown unit: good for timing only.
    simulated
        True when the samples come from the phantom or a virtual recorder.
    notes
        What the reader inferred or changed, in sentences fit for a report.

    Examples
    --------
    >>> recording = Recording(np.zeros((1000, 2)), 500, ["i", "ii"], name="flat")
    >>> recording.crop(0.5, 1.5)
    Recording flat
      rate    500 Hz
      length  1 s (500 samples)
      leads   I and II
      unit    mV
      gaps    none
    """

    signal: np.ndarray
    fs: float
    leads: Sequence[str]
    _: KW_ONLY
    channels: Mapping[str, Channel] = field(default_factory=dict)
    name: str = ""
    calibrated: bool = True
    simulated: bool = False
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        signal = as_leads(self.signal)
        given = [self.leads] if isinstance(self.leads, str) else self.leads
        leads = [standard_name(lead) for lead in given]
        if len(leads) != signal.shape[1]:
            raise EcgError(
                f"{self._label} has {signal.shape[1]} columns but {len(leads)} lead names. "
                "Give one name per column of a samples x leads array."
            )
        if len(set(leads)) < len(leads):
            raise EcgError(f"{self._label} repeats a lead name in {leads}. Name each lead once.")
        object.__setattr__(self, "signal", signal)
        object.__setattr__(self, "fs", check_fs(self.fs))
        object.__setattr__(self, "leads", leads)
        object.__setattr__(self, "notes", tuple(self.notes))

    @property
    def _label(self) -> str:
        return f"Recording {self.name!r}" if self.name else "The recording"

    @property
    def duration_s(self) -> float:
        """Length in seconds."""
        return len(self.signal) / self.fs

    @property
    def gaps(self) -> np.ndarray:
        """The (start, stop) samples of each stretch in which any lead is missing."""
        return true_runs(np.isnan(self.signal).any(axis=1))

    def lead(self, name: str) -> np.ndarray:
        """Return the samples of the lead called `name`, as a 1-D array."""
        return self.signal[:, self._columns([name])[0]]

    def select(self, leads: Sequence[str]) -> "Recording":
        """Return a recording of just these `leads`, in this order."""
        names = [leads] if isinstance(leads, str) else leads
        return replace(self, signal=self.signal[:, self._columns(names)], leads=names)

    def _columns(self, leads: Sequence[str]) -> list[int]:
        names = [standard_name(lead) for lead in leads]
        if missing := [name for name in names if name not in self.leads]:
            raise EcgError(
                f"{self._label} lacks lead {', '.join(missing)}. It has {', '.join(self.leads)}."
            )
        return [self.leads.index(name) for name in names]

    def crop(self, start_s: float = 0.0, stop_s: float | None = None) -> "Recording":
        """Return the part from `start_s` up to `stop_s` (or the end), other channels included."""
        stop = self.duration_s if stop_s is None else min(stop_s, self.duration_s)
        if not 0 <= start_s < stop:
            raise EcgError(
                f"{self._label} lasts {self.duration_s:g} s, so it cannot be cropped from "
                f"start_s={start_s} to stop_s={stop_s}."
            )

        def window(fs: float) -> slice:
            return slice(round(start_s * fs), round(stop * fs))

        channels = {
            name: replace(channel, signal=channel.signal[window(channel.fs)])
            for name, channel in self.channels.items()
        }
        return replace(self, signal=self.signal[window(self.fs)], channels=channels)

    def require_mv(self, purpose: str) -> None:
        """Raise an `EcgError` if the unit is unknown. `purpose` names the work that needs mV."""
        if not self.calibrated:
            raise EcgError(
                f"{self._label} is not calibrated, and {purpose} needs mV. "
                "Read it with units= set to the unit of its samples."
            )

    def to_dataframe(self) -> "pd.DataFrame":
        """Return a copy as a table, which `ecglib.io.from_dataframe` turns back into a recording.

        Returns
        -------
        DataFrame
            A column per lead, then one per channel of the leads' rate, on the index ``time_s``.
            ``attrs["ecglib"]["units"]`` has each column's unit. Other channels get a warning.

        Examples
        --------
        >>> Recording([0.0, 0.8], 250, ["II"]).to_dataframe()["II"].to_dict()
        {0.0: 0.0, 0.004: 0.8}
        """
        import pandas as pd

        frame = pd.DataFrame(self.signal, columns=list(self.leads), copy=True)
        units = dict.fromkeys(self.leads, "mV" if self.calibrated else "")
        left = []
        for name, channel in self.channels.items():
            if (channel.fs, len(channel.signal)) == (self.fs, len(frame)) and name not in units:
                frame[name], units[name] = channel.signal, channel.unit
            else:
                left.append(name)
        if left:
            warnings.warn(
                f"Channels of another rate or length ({len(left)}: {', '.join(left)}) "
                "are not in the table. They are in recording.channels.",
                EcgWarning,
                stacklevel=2,
            )
        frame.index = pd.Index(np.arange(len(frame)) / self.fs, name="time_s")
        facts = {"units": units, "leads": list(self.leads), "simulated": self.simulated}
        frame.attrs["ecglib"] = facts
        return frame

    def plot(self, start_s: float = 0.0, duration_s: float = 10.0, **options: Any) -> Any:
        """Draw the leads on ECG paper (25 mm/s, 10 mm/mV).

        Parameters
        ----------
        start_s, duration_s
            The window, in seconds.
        options
            `waves` shades P, QRS and T, `beats` marks beats and their types, and ``layout="3x4"``
            gives the clinical page. `ecglib.plots.paper.plot_recording` has these and the rest.

        Returns
        -------
        matplotlib.figure.Figure
            The sheet.

        Examples
        --------
        >>> import ecglib
        >>> recording = ecglib.phantom.simulate("bigeminy").recording  # doctest: +SKIP
        >>> found = ecglib.measure(recording).beats  # doctest: +SKIP
        >>> recording.plot(waves=found, beats=found, layout="3x4")  # doctest: +SKIP
        """
        # Bound late, like pandas' plotting backend: this layer must load without matplotlib.
        draw = import_module("ecglib.plots.paper").plot_recording
        return draw(self, start_s=start_s, duration_s=duration_s, **options)

    def _title(self) -> str:
        return f"Recording {self.name}".strip() + " (simulated)" * self.simulated

    def _rows(self) -> Rows:
        gaps = self.gaps
        yield "rate", f"{self.fs:g} Hz"
        yield "length", f"{self.duration_s:g} s ({count(len(self.signal), 'sample')})"
        yield "leads", listing(self.leads, most=15)
        yield "unit", "mV" if self.calibrated else "uncalibrated"
        yield "gaps", f"{len(gaps)} ({np.diff(gaps).sum() / self.fs:g} s)" if len(gaps) else "none"
        if others := [
            f"{n} ({c.fs:g} Hz, {c.unit or 'no unit'})" for n, c in self.channels.items()
        ]:
            yield "other channels", listing(others, most=3)
