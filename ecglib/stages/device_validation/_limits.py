"""The measures that are judged, and the acceptance limits that are set for them beforehand."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ecglib._checks import check_number, checked
from ecglib.errors import EcgError, unknown
from ecglib.stages.device_validation._purposes import PURPOSES
from ecglib.waves import INTERVALS

_FORMS = ("difference", "ratio", "percentile")
_PAIRED_KEYS = ("bias", "limits", "mape", "min_yield", "form", "true_value")
BOUNDS = ("bias", "limits", "mape", "at_least", "at_most")


@dataclass(frozen=True)
class Limit:
    """What one measure must meet. A bound of None is not judged.

    `bias` and `limits` bound the size of the bias and of both limits of agreement: in `unit`, or
    in percent in the ratio form. `at_least` and `at_most` bound a score that has no reference.
    `mape` bounds the mean absolute percentage error. If anything is judged, the test device must
    also give a value for `min_yield` percent of the reference's.
    """

    label: str
    unit: str = ""
    bias: float | None = None
    limits: float | None = None
    form: str = "difference"
    true_value: str = "varies"
    at_least: float | None = None
    at_most: float | None = None
    mape: float | None = None
    min_yield: float | None = 80

    @property
    def judged(self) -> bool:
        """Whether there is any bound to meet."""
        return any(getattr(self, key) is not None for key in BOUNDS)


# docs/stages/device_validation.md gives the reason for each figure.
_INTERVALS_MS = {
    "rr_ms": (5, 15),
    "p_ms": (10, 40),
    "pr_ms": (10, 30),
    "pr_segment_ms": (10, 40),
    "qrs_ms": (10, 30),
    "qt_ms": (25, 85),
    "st_segment_ms": (25, 85),
    "st_ms": (25, 85),
    "t_ms": (25, 85),
    "tp_ms": (25, 85),
    "pp_ms": (10, 40),
    "tt_ms": (25, 85),
}
DEFAULTS = {
    "heart_rate_bpm": Limit("Heart rate", "bpm", 2, 5),
    "epoch_heart_rate_bpm": Limit("Heart rate by epoch", "bpm", 2, 5),
    **{key: Limit(INTERVALS[key], "ms", *bounds) for key, bounds in _INTERVALS_MS.items()},
    "rr_other_ms": Limit("RR at other beats", "ms"),
    "qtc_ms": Limit("QTc", "ms", 25, 85),
    "st_level_mv": Limit("ST level", "mV", 0.025, 0.05),
    "r_amplitude_mv": Limit("R amplitude", "mV", 0.05, 0.15),
    "gain": Limit("Gain", "mV", 5, 10, form="ratio"),
    "sdnn_ms": Limit("SDNN", "ms", 5, 10),
    "rmssd_ms": Limit("RMSSD", "ms", 5, 10),
    "pnn50_percent": Limit("pNN50", "%"),
    "lf_ms2": Limit("LF power", "ms²", form="ratio"),
    "hf_ms2": Limit("HF power", "ms²", form="ratio"),
    "shape_r": Limit("Beat shape", "r", at_least=0.95),
    "missed_beats": Limit("Missed beats", "%", at_most=1),
    "extra_beats": Limit("Extra beats", "%", at_most=1),
    "lost_samples": Limit("Beats with lost samples", "%", at_most=1),
    "yield": Limit("Yield", "%", at_least=90),
}
SCORES = tuple(key for key, limit in DEFAULTS.items() if limit.at_least or limit.at_most)
# What means something only if both devices record the same lead.
WAVE_MEASURES = (
    *list(_INTERVALS_MS)[1:],
    "qtc_ms",
    "st_level_mv",
    "r_amplitude_mv",
    "gain",
    "shape_r",
)


def measure_key(name: str) -> str:
    """The key in `DEFAULTS` of a name such as ``QT_MS`` or ``QT (ms)``; or else the name."""
    key = "_".join(re.findall(r"[^\s_.()\[\]-]+", name.casefold()))
    return key if key in DEFAULTS else name


@checked
def acceptance_limits(
    changes: Mapping[str, Any] | None = None,
    *,
    other_measures: Iterable[str] = (),
    purpose: str | None = None,
) -> dict[str, Limit]:
    """Return the default acceptance limits, or those of a purpose, with a study's changes, checked.

    Parameters
    ----------
    changes
        By measure: any of `bias`, `limits`, `mape` and `min_yield`, optionally with a `form`
        (``difference``, ``ratio`` or ``percentile``) and a `true_value`; `at_least` for `shape_r`
        and `yield`; `at_most` for the counts of beats; or None to report without judging. A change
        to `yield` also sets every measure's `min_yield`.
    other_measures
        Names from the user's own table. They have no default limits.
    purpose
        ``fitness``, ``hrv``, ``screening`` or ``qt``: judge only the measures that this use needs,
        by limits that suit it. docs/stages/device_validation.md gives them and their sources.

    Returns
    -------
    dict
        The limit of each measure, as `assess` takes them.

    Examples
    --------
    >>> limit = acceptance_limits({"qt_ms": {"limits": 40}})["qt_ms"]
    >>> limit.bias, limit.limits
    (25, 40)
    """
    listed = dict.fromkeys(other_measures)
    limits = DEFAULTS | {name: Limit(name) for name in listed if name not in DEFAULTS}
    if purpose is not None:
        if purpose not in PURPOSES:
            raise unknown("purpose", purpose, PURPOSES)
        own: dict[str, Any] = dict(PURPOSES[purpose].limits)
        if "heart_rate_bpm" in listed:  # from recordings it is beat by beat, but not in a table
            own["heart_rate_bpm"] = own.get("epoch_heart_rate_bpm")
        limits = {name: _changed(name, limit, own.get(name)) for name, limit in limits.items()}
    named = {k if k in limits else measure_key(str(k)): v for k, v in (changes or {}).items()}
    for name in sorted(named, key=lambda name: name != "yield"):
        if name not in limits:
            raise unknown("measure in limits", name, limits)
        limits[name] = _changed(name, limits[name], named[name])
        if name == "yield":
            limits = {k: replace(v, min_yield=limits[name].at_least) for k, v in limits.items()}
    return limits


def _changed(name: str, limit: Limit, change: Any) -> Limit:
    one_sided = [key for key in ("at_least", "at_most") if getattr(DEFAULTS.get(name), key, None)]
    keys = one_sided or _PAIRED_KEYS
    if change is None or (isinstance(change, str) and change.lower() == "none"):
        return replace(limit, bias=None, limits=None, mape=None, at_least=None, at_most=None)
    if not isinstance(change, Mapping):
        example = f"{{{one_sided[0]}: 0.9}}" if one_sided else "{bias: 5, limits: 20}"
        raise EcgError(f"The limits of {name} must look like {example}, not {change!r}.")
    for key, value in change.items():
        if key not in keys:
            raise unknown(f"key in the limits of {name}", key, keys)
        choices = {"form": _FORMS, "true_value": ("varies", "constant")}.get(key)
        if choices and value not in choices:
            raise unknown(f"{key} of {name}", value, choices)
        if not choices and value is not None:
            check_number(f"{key} of {name}", value, 0, exclusive=True)
    if name == "yield" and (change.get("at_least") or 0) >= 100:
        raise EcgError("at_least of yield is a percentage, so it must be below 100, such as 90.")
    if (change.get("min_yield") or 0) > 100:
        raise EcgError(f"min_yield of {name} is a percentage, so it is at most 100, such as 80.")
    if name == "shape_r" and (change.get("at_least") or 0) >= 1:
        raise EcgError(f"at_least of {name} is a correlation, so it must be below 1, such as 0.95.")
    if (change.get("form", limit.form) == "ratio") != (limit.form == "ratio"):
        limit = replace(limit, bias=None, limits=None)  # the defaults are in another unit
    return replace(limit, **change)
