"""The kinds of filter. Each checks its own settings and runs on samples x leads without gaps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ecglib._arrays import mirror
from ecglib._checks import check_number
from ecglib._crashes import checking_result, counted, describe
from ecglib._user_code import load_function
from ecglib.errors import EcgError, unknown
from ecglib.filters._butterworth import butterworth
from ecglib.filters._mains import subtract_mains

_NEUROKIT_DESIGNS = {
    "neurokit": "zero-phase 0.5 Hz high-pass and 20 ms moving average",
    "biosppy": "zero-phase 0.67–45 Hz FIR band-pass",
    "pantompkins1985": "causal 5–15 Hz band-pass",
    "hamilton2002": "causal 8–16 Hz band-pass",
    "elgendi2010": "causal 8–20 Hz band-pass",
    "engzeemod2012": "causal 48–52 Hz band-stop",
}
NEUROKIT_METHODS = tuple(_NEUROKIT_DESIGNS)
_NEUROKIT_CAUSAL = {
    "pantompkins1985": (1, (5, 15), "bandpass"),
    "hamilton2002": (1, (8, 16), "bandpass"),
    "elgendi2010": (2, (8, 20), "bandpass"),
    "engzeemod2012": (4, (48, 52), "bandstop"),
}
MAX_ORDER = 80
_PHASES = ("zero", "causal")
_MOST_TAPS = 2_000_000
_NEUROKIT_SHORTEST_S = 5.0  # its biosppy filter refuses anything under 4.5 s


def _check_positive(name: str, value: Any) -> None:
    check_number(f"A filter's {name}", value, 0, exclusive=True)


def _check_order(step: Any, lowest: int, highest: int) -> None:
    order = check_number("A filter's order", step.order, lowest, highest, whole=True)
    object.__setattr__(step, "order", order)


@dataclass(frozen=True)
class _Band:
    highpass_hz: float | None = None
    lowpass_hz: float | None = None
    phase: str = "zero"

    def __post_init__(self) -> None:
        if self.highpass_hz is None and self.lowpass_hz is None:
            raise EcgError("A Butterworth or FIR filter needs highpass_hz, lowpass_hz or both.")
        for name in ("highpass_hz", "lowpass_hz"):
            if getattr(self, name) is not None:
                _check_positive(name, getattr(self, name))
        if self.highpass_hz and self.lowpass_hz and self.highpass_hz >= self.lowpass_hz:
            raise EcgError(
                f"highpass_hz ({self.highpass_hz:g}) is the band's lower edge, so it must be "
                f"below lowpass_hz ({self.lowpass_hz:g})."
            )
        if self.phase not in _PHASES:
            raise unknown("filter phase", self.phase, _PHASES)

    def _edges(self, fs: float) -> tuple[float | None, float | None]:
        """The edges in force at this rate: nothing lies above the Nyquist frequency to remove."""
        if self.highpass_hz and self.highpass_hz >= fs / 2:
            raise EcgError(
                f"A high-pass at {self.highpass_hz:g} Hz leaves nothing of a signal sampled at "
                f"{fs:g} Hz. Set highpass_hz below {fs / 2:g}."
            )
        reachable = self.lowpass_hz is not None and self.lowpass_hz < 0.499 * fs
        return self.highpass_hz, self.lowpass_hz if reachable else None

    def _words(self, family: str) -> str:
        if self.highpass_hz and self.lowpass_hz:
            band = f"{self.highpass_hz:g}–{self.lowpass_hz:g} Hz {family} band-pass"
        elif self.highpass_hz:
            band = f"{self.highpass_hz:g} Hz {family} high-pass"
        else:
            band = f"{self.lowpass_hz:g} Hz {family} low-pass"
        return f"{'zero-phase' if self.phase == 'zero' else 'causal'} {band}"


@dataclass(frozen=True)
class Butterworth(_Band):
    """Edges are -3 dB points of one pass, and `order` is that of each edge, as in SciPy."""

    order: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_order(self, 1, MAX_ORDER)

    def __str__(self) -> str:
        return f"{self._words('Butterworth')} of order {self.order}"

    def __call__(self, signal: np.ndarray, fs: float) -> np.ndarray:
        highpass, lowpass = self._edges(fs)
        if highpass is None and lowpass is None:
            return signal
        return butterworth(signal, fs, highpass, lowpass, self.order, self.phase == "causal")


@dataclass(frozen=True)
class Fir(_Band):
    """A Kaiser-window design. Edges are the ends of the pass band."""

    transition_hz: float | None = None
    attenuation_db: float = 62.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("attenuation_db", self.attenuation_db, 20, 200)
        if self.transition_hz is not None:
            _check_positive("transition_hz", self.transition_hz)
            if self.highpass_hz and self.transition_hz > self.highpass_hz:
                raise EcgError(
                    f"transition_hz ({self.transition_hz:g}) must fit between 0 Hz and "
                    f"highpass_hz ({self.highpass_hz:g}). Make it smaller."
                )

    def __str__(self) -> str:
        return self._words("FIR")

    def __call__(self, signal: np.ndarray, fs: float) -> np.ndarray:
        from scipy.signal import firwin, kaiserord, oaconvolve

        highpass, lowpass = self._edges(fs)
        width = self.transition_hz or (highpass / 2 if highpass else (lowpass or 1.0) / 4)
        cutoffs = [highpass - width / 2] if highpass else []
        if lowpass and lowpass + width / 2 < fs / 2:
            cutoffs.append(lowpass + width / 2)
        if not cutoffs:
            return signal
        count, beta = kaiserord(self.attenuation_db, width / (fs / 2))
        if count > _MOST_TAPS:
            raise EcgError(
                f"A {self} needs {count:,} taps at {fs:g} Hz. "
                "Widen transition_hz, or use a Butterworth filter."
            )
        taps = firwin(count | 1, cutoffs, window=("kaiser", beta), pass_zero=not highpass, fs=fs)
        rest = signal[0] if self.phase == "causal" else signal.mean(axis=0)
        if self.phase == "causal":
            padded = np.pad(signal - rest, ((len(taps) - 1, 0), (0, 0)))
        else:
            padded = mirror(signal - rest, len(taps) // 2)
        return oaconvolve(padded, taps[:, None], mode="valid", axes=0) + (0 if highpass else rest)


@dataclass(frozen=True)
class SavitzkyGolay:
    """A sliding polynomial fit. The window is a time, so that it means the same at any rate."""

    window_ms: float = 30.0
    order: int = 3

    def __post_init__(self) -> None:
        _check_positive("window_ms", self.window_ms)
        _check_order(self, 0, 10)

    def __str__(self) -> str:
        return f"Savitzky–Golay smoother of order {self.order} over {self.window_ms:g} ms"

    def __call__(self, signal: np.ndarray, fs: float) -> np.ndarray:
        from scipy.signal import savgol_filter

        window = min(int(self.window_ms * fs / 2000), (len(signal) - 1) // 2) * 2 + 1
        if window <= self.order + 1:  # the polynomial passes through every sample
            return signal
        return savgol_filter(signal, window, self.order, axis=0)


@dataclass(frozen=True)
class Notch:
    """A linear-phase notch 1 Hz wide. `auto` stands for the frequency that `find_mains` gives."""

    mains_hz: Any = "auto"

    def __post_init__(self) -> None:
        if self.mains_hz != "auto":
            _check_positive("mains_hz, unless it is 'auto',", self.mains_hz)

    def __str__(self) -> str:
        automatic = self.mains_hz == "auto"
        return "automatic 50/60 Hz notch" if automatic else f"{self.mains_hz:g} Hz notch"

    def __call__(self, signal: np.ndarray, fs: float) -> np.ndarray:
        return subtract_mains(signal, fs, self.mains_hz)


@dataclass(frozen=True)
class NeuroKit:
    """One of the methods of NeuroKit2's `ecg_clean`."""

    method: str = "neurokit"

    def __post_init__(self) -> None:
        if self.method not in NEUROKIT_METHODS:
            raise unknown("NeuroKit2 filter", self.method, NEUROKIT_METHODS)

    def __str__(self) -> str:
        return f"NeuroKit2's {_NEUROKIT_DESIGNS[self.method]}"

    def __call__(self, signal: np.ndarray, fs: float) -> np.ndarray:
        if self.method == "engzeemod2012" and fs <= 104:  # a 48-52 Hz band-stop, out of reach
            return signal
        pad = max(0, math.ceil((_NEUROKIT_SHORTEST_S * fs - len(signal)) / 2))
        try:
            return self._clean(mirror(signal, pad), fs)[pad : pad + len(signal)]
        except ValueError as error:
            raise EcgError(
                f"NeuroKit2's {self.method} cleaning cannot run at {fs:g} Hz ({error}). "
                "Resample first."
            ) from error

    def _clean(self, signal: np.ndarray, fs: float) -> np.ndarray:
        if self.method == "biosppy":
            return _biosppy(signal, fs)
        if self.method in _NEUROKIT_CAUSAL:
            from scipy.signal import sosfilt

            sections, state = _causal_design(self.method, fs)
            return sosfilt(sections, signal, axis=0, zi=state[..., None] * signal.mean(axis=0))[0]
        from neurokit2 import ecg_clean

        return np.column_stack([ecg_clean(lead, fs, method=self.method) for lead in signal.T])


@lru_cache(maxsize=32)
def _causal_design(method: str, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """NeuroKit2 designs these anew for each lead, which takes far longer than filtering 10 s."""
    from scipy.signal import butter, sosfilt_zi

    sections = butter(*_NEUROKIT_CAUSAL[method], output="sos", fs=fs)
    return sections, sosfilt_zi(sections)


def _biosppy(signal: np.ndarray, fs: float) -> np.ndarray:
    """The samples that NeuroKit2 gives, by FFT, which is many times faster than its route."""
    from scipy.signal import fftconvolve, firwin, oaconvolve

    taps = firwin(int(1.5 * fs) | 1, [0.67, 45], pass_zero=False, fs=fs)
    reach = len(taps) - 1
    padded = np.pad(signal, ((reach, reach), (0, 0)), mode="reflect", reflect_type="odd")
    cleaned = oaconvolve(padded, fftconvolve(taps, taps)[:, None], mode="valid", axes=0)
    return cleaned - cleaned.mean(axis=0)


@dataclass(frozen=True)
class UserFilter:
    """The user's `function(lead, fs)`, or its `module:function` name."""

    function: str | Callable[..., Any]

    def __str__(self) -> str:
        return f"the function {getattr(self.function, '__name__', self.function)}"

    def __call__(self, signal: np.ndarray, fs: float) -> np.ndarray:
        name = f"filter {str(getattr(self.function, '__name__', self.function))!r}"
        with counted(name, own=True):
            function = self.function if callable(self.function) else load_function(self.function)
            try:
                leads = [function(lead.copy(), fs) for lead in signal.T]
            except (Exception, SystemExit) as error:
                raise EcgError(
                    f"The {name} failed with {describe(error, function)}. "
                    "It is called as function(lead, fs)."
                ) from error
            with checking_result(function):
                return np.column_stack([self._samples(lead, len(signal)) for lead in leads])

    def _samples(self, returned: Any, length: int) -> np.ndarray:
        try:
            lead = np.asarray(returned, dtype=float)
            if lead.shape == (length,):
                return lead
            given = f"an array of shape {lead.shape}"
        except (TypeError, ValueError):
            given = f"a {type(returned).__name__}"
        raise EcgError(
            f"A filter must return one value per sample, but {self} turned {length} samples "
            f"into {given}."
        )


Step = Butterworth | Fir | SavitzkyGolay | Notch | NeuroKit | UserFilter
