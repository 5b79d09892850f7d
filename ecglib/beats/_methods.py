"""What detectors and delineators share: how one is named, found and called."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from ecglib._crashes import describe
from ecglib._user_code import is_function_name, load_function
from ecglib.beats._species import Species, adult_fs, time_scale, without_hum
from ecglib.errors import EcgError, unknown

MethodLike = str | Callable[..., Any]
OURS = "default"
_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


@dataclass(frozen=True)
class BuiltIn:
    """A method of the package. `target` is imported on first use, to keep imports light.

    A detector that works only within the rates `fs_range` is given the signal at the nearest.
    """

    target: str
    citations: tuple[str, ...] = ()
    arguments: tuple[Any, ...] = ()
    all_leads: bool = False
    takes_lead_name: bool = False
    fs_range: tuple[float, float] = (0.0, np.inf)


@dataclass(frozen=True)
class Method:
    """A method that is ready to call, whoever wrote it."""

    kind: str
    label: str
    function: Callable[..., Any]
    built_in: BuiltIn | None = None
    scale: float = 1.0  # how many times faster the heart is than the method expects

    def for_species(self, species: Species) -> "Method":
        """Adapt a built-in method to a faster heart. A user's own is always told the true rate."""
        scale = time_scale(species)
        return replace(self, scale=scale) if self.built_in else self

    def as_adult(self, signal: np.ndarray, fs: float) -> tuple[np.ndarray, float]:
        """Return the signal and the rate that the method's function is given."""
        rate = adult_fs(fs, self.scale)
        return without_hum(signal, fs, self.scale), rate

    @property
    def all_leads(self) -> bool:
        """Whether it takes samples x leads with their gaps, and not one unbroken lead."""
        return bool(getattr(self.built_in or self.function, "all_leads", False))

    @property
    def is_ours(self) -> bool:
        """Whether it is the package's own trained method."""
        return self.built_in is not None and self.label == OURS

    def working_fs(self, fs: float) -> float:
        """The rate at which the method gets a signal that was sampled at `fs`."""
        if self.built_in is None:
            return fs
        low, high = self.built_in.fs_range
        return float(np.clip(fs, self.scale * low, self.scale * high))

    def __str__(self) -> str:
        return f"{self.kind} {self.label!r}"

    def __call__(self, signal: np.ndarray, fs: float, lead: str | None = None) -> Any:
        signal, told = self.as_adult(signal, fs)
        rate = int(told) if told == int(told) else told  # much ECG code counts samples with fs
        try:
            if self.built_in is None:
                return self.function(signal.copy() if self.all_leads else signal, rate)
            if self.is_ours:
                return self.function(signal, float(told))
            named = (lead,) if self.built_in.takes_lead_name else ()
            # A user can do nothing about the warnings of the libraries that we wrap.
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                return self.function(signal, rate, *self.built_in.arguments, *named)
        except (Exception, SystemExit) as error:
            if self.built_in and isinstance(error, EcgError):
                raise
            cause, way_out = (
                (describe(error), "Try another method, or a longer signal.")
                if self.built_in
                else (describe(error, self.function), "It is called as function(signal, fs).")
            )
            raise EcgError(
                f"The {self} failed on {len(signal) / fs:.4g} s of signal at {fs:g} Hz with "
                f"{cause}. {way_out}"
            ) from error


def label_of(method: MethodLike) -> str:
    """Return what tables and errors call a method."""
    if isinstance(method, str):
        return method
    wrapped = getattr(method, "func", method)  # functools.partial
    return str(getattr(method, "__name__", getattr(wrapped, "__name__", type(method).__name__)))


def value_prefixes(
    labels: Iterable[str], figures: Iterable[str], taken: Iterable[str] = ()
) -> dict[str, str]:
    """Return what stands before ``_<figure>`` in the names of each method's quotable values.

    It is the label, with ``_`` for each run of other signs than ASCII letters and digits. A LaTeX
    macro keeps only letters and spelt digits. If one would then equal that of an earlier method or
    of a name in `taken`, the prefix gets a number.

    >>> value_prefixes(["my:detect", "My:detect", "best"], ["f1"], taken=["best_f1"])
    {'my:detect': 'my_detect', 'My:detect': 'My_detect_2', 'best': 'best_2'}
    """

    def macro(name: str) -> str:
        return re.sub(r"\d", lambda digit: _DIGITS[int(digit[0])], name.lower().replace("_", ""))

    used, figures, prefixes = set(map(macro, taken)), list(figures), {}
    for label in labels:
        prefix = plain = re.sub("[^A-Za-z0-9]+", "_", label).strip("_") or "method"
        number = 1
        while used & (own := {macro(prefix + figure) for figure in figures}):
            number += 1
            prefix = f"{plain}_{number}"
        used |= own
        prefixes[label] = prefix
    return prefixes


def check_name(kind: str, name: object, built_ins: Mapping[str, BuiltIn]) -> None:
    """Refuse what is neither a built-in name nor of the form `module:function`."""
    if not (isinstance(name, str) and name in built_ins) and not is_function_name(name):
        raise EcgError(f"{unknown(kind, name, built_ins)} Name your own as module:function.")


def resolve(kind: str, method: MethodLike, built_ins: Mapping[str, BuiltIn]) -> Method:
    """Turn a name, a `module:function` or a callable into a `Method`."""
    if callable(method):
        return Method(kind, label_of(method), method)
    check_name(kind, method, built_ins)
    if method not in built_ins:
        return Method(kind, method, load_function(method))
    module, _, function = built_ins[method].target.partition(":")
    return Method(kind, method, getattr(import_module(module), function), built_ins[method])


def resolve_all(methods: Any, resolver: Callable[[Any], Method]) -> list[Method]:
    """Resolve the methods of a comparison, whose labels must differ."""
    listed = (
        methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    )
    resolved = [resolver(method) for method in listed]
    labels = [method.label for method in resolved]
    if not labels or len(set(labels)) < len(labels):
        raise EcgError(f"List at least one method, each under a name of its own, not {labels}.")
    return resolved


def citations(methods: Iterable[object], built_ins: Mapping[str, BuiltIn]) -> list[str]:
    """Return the bibliography keys of the built-in methods among `methods`, each once."""
    known = [built_ins[m] for m in methods if isinstance(m, str) and m in built_ins]
    return list(dict.fromkeys(key for method in known for key in method.citations))


def returned_positions(values: Any, method: Method, length: int, what: str = "") -> np.ndarray:
    """Check the positions that a method returned, and give them as floats; NaN is let through."""
    source = f"The {method} returned {what or 'its beats'} as"
    wanted = "Return a 1-D array of 0-based sample positions."
    try:
        if values is None or isinstance(values, str | Mapping):
            raise TypeError
        given = np.asarray(values)
        if given.dtype.kind in "cmM":
            raise TypeError
        positions = given.astype(float)
    except (TypeError, ValueError):
        if isinstance(values, tuple):
            wanted += " SciPy's find_peaks gives them first: find_peaks(...)[0]."
        raise EcgError(f"{source} {type(values).__name__}, not as numbers. {wanted}") from None
    if positions.ndim == 2 and 1 in positions.shape:
        positions = positions.ravel()
    if positions.ndim != 1:
        raise EcgError(f"{source} an array of shape {positions.shape}. {wanted}")
    if given.dtype.kind == "b" or (
        len(positions) == length > 2 and np.isin(positions, (0, 1)).all()
    ):
        raise EcgError(f"{source} a mask. {wanted} np.flatnonzero(mask) gives them.")
    known = positions[~np.isnan(positions)]
    if known.size and not 0 <= np.rint(known.min()) <= np.rint(known.max()) < length:
        raise EcgError(
            f"{source} positions from {known.min():g} to {known.max():g}, but the signal has "
            f"{length} samples. {wanted}"
        )
    return positions


def refuse_seconds(beats: np.ndarray, method: Method, length: int, fs: float) -> None:
    """Refuse beat positions that can only be times in seconds."""
    known = beats[np.isfinite(beats)]
    if known.size > 1 and known.max() <= length / fs and np.any(known % 1):
        raise EcgError(
            f"The {method} returned times in seconds ({known[0]:g}, {known[1]:g}, ...). "
            "Multiply them by fs to give sample positions."
        )
