"""Read a filter's declaration: a preset's name, a mapping, or a list of them."""

from collections.abc import Mapping
from dataclasses import fields
from types import MappingProxyType
from typing import Annotated, Any

from ecglib._checks import checked
from ecglib._user_code import is_function_name
from ecglib.errors import EcgError, unknown
from ecglib.filters._kinds import (
    NEUROKIT_METHODS,
    Butterworth,
    Fir,
    NeuroKit,
    Notch,
    SavitzkyGolay,
    Step,
    UserFilter,
)

_TYPES: dict[str, Any] = {
    "butterworth": Butterworth,
    "fir": Fir,
    "savitzky_golay": SavitzkyGolay,
    "notch": Notch,
    "neurokit2": NeuroKit,
}

# The built-in filters by name, each as its declaration. Windows that the papers give in
# samples at 500 Hz are kept as times.
PRESETS: Mapping[str, Any] = MappingProxyType(
    {
        "none": [],
        "diagnostic": [
            {"type": "butterworth", "highpass_hz": 0.05, "order": 1, "phase": "causal"},
            {"type": "butterworth", "lowpass_hz": 150, "order": 2, "phase": "causal"},
        ],
        "monitoring": {"type": "butterworth", "highpass_hz": 0.5, "lowpass_hz": 40, "order": 2},
        "notch": {"type": "notch"},
        "gentle": [
            {"type": "butterworth", "highpass_hz": 0.4, "lowpass_hz": 100, "order": 4},
            {"type": "notch"},
        ],
        "daniel2023": {"type": "savitzky_golay", "window_ms": 34, "order": 4},
        "kijonka2024": [{"type": "fir", "highpass_hz": 1, "transition_hz": 0.5}, {"type": "notch"}],
        "kujala2023": [
            {"type": "butterworth", "highpass_hz": 0.67, "order": 12},
            {"type": "savitzky_golay", "window_ms": 30, "order": 3},
        ],
        "mellestrand2017": [
            {"type": "butterworth", "highpass_hz": 0.67, "order": 2},
            {"type": "butterworth", "lowpass_hz": 150, "order": 2},
        ],
        "pyysing2018": {"type": "butterworth", "highpass_hz": 5, "lowpass_hz": 15, "order": 3},
        **{method: {"type": "neurokit2", "method": method} for method in NEUROKIT_METHODS},
    }
)


def parse_filter(spec: Any) -> tuple[Step, ...]:
    """Turn a declaration into the steps to run, or refuse it."""
    if spec is None:
        return ()
    if isinstance(spec, Step):
        return (spec,)
    if callable(spec) or is_function_name(spec):
        return (UserFilter(spec),)
    if isinstance(spec, str):
        if spec not in PRESETS:
            raise unknown("filter preset", spec, PRESETS)
        return parse_filter(PRESETS[spec])
    if isinstance(spec, Mapping):
        return (_parse_step(spec),)
    if isinstance(spec, list | tuple):
        return tuple(step for part in spec for step in parse_filter(part))
    raise EcgError(
        f"A filter is a preset's name, a mapping with a 'type', or a list of them, not {spec!r}."
    )


def _parse_step(spec: Mapping[str, Any]) -> Step:
    settings = dict(spec)
    if "type" not in settings:
        raise EcgError(f"The filter {settings} needs a 'type': one of {', '.join(_TYPES)}.")
    kind = settings.pop("type")
    if not isinstance(kind, str) or kind not in _TYPES:
        raise unknown("filter type", kind, _TYPES)
    known = [field.name for field in fields(_TYPES[kind])]
    for key in settings:
        if key not in known:
            raise unknown(f"{kind} setting", key, known)
    return _TYPES[kind](**settings)


@checked
def describe_filter(spec: Any) -> str:
    """Put a filter into words, for a methods section.

    Parameters
    ----------
    spec
        A filter, as `apply_filter` takes it.

    Returns
    -------
    str
        The design of each step, in order.

    Examples
    --------
    >>> describe_filter("kijonka2024")
    'zero-phase 1 Hz FIR high-pass, then automatic 50/60 Hz notch'
    """
    return ", then ".join(map(str, parse_filter(spec))) or "no filter"


class _Checked:
    """Has pydantic run `parse_filter`, without this module importing pydantic."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        def check(spec: Any) -> Any:
            parse_filter(spec)
            return spec

        return core_schema.no_info_after_validator_function(check, core_schema.any_schema())


# A filter's declaration. As a notebook parameter's type, it is checked before the study runs.
FilterSpec = Annotated[Any, _Checked()]
