"""Protocols: lists of timed settings, and their YAML files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from ecglib._brief import brief
from ecglib._checks import check_number, checked
from ecglib._documents import check_version
from ecglib._files import write_text
from ecglib._yaml import read_yaml
from ecglib.errors import EcgError, unknown
from ecglib.phantom._settings import HEARTS, check_settings

VERSION = 1
LONGEST_S = 1e7
FS_LIMITS = (50, 48_000)
_KEYS = ("version", "fs", "seed", "duration_s", "steps")


@dataclass(frozen=True)
class Step:
    """Settings that change at `at_s`. The rate moves to its new value over `ramp_s`."""

    at_s: float
    changes: Mapping[str, Any]
    ramp_s: float = 0.0


@brief
@dataclass(frozen=True)
class Protocol:
    """Timed settings, with what makes a replay exact.

    Attributes
    ----------
    steps
        Each has `at_s`, the settings that it `changes`, and `ramp_s`.
    fs, seed, duration_s
        The sampling rate in Hz, the seed and the length in seconds, or None where not stated.
    """

    steps: tuple[Step, ...]
    fs: float | None = None
    seed: int | None = None
    duration_s: float | None = None

    @property
    def length_s(self) -> float:
        """The stated duration, or else ten seconds past the last change."""
        last = max((step.at_s + step.ramp_s for step in self.steps), default=0.0)
        return self.duration_s or last + 10

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the protocol as YAML."""
        steps = []
        for step in self.steps:
            if not isinstance(step.changes.get("source", ""), str):
                raise EcgError("To save a protocol, give its source as a file, not as an object.")
            ramp = {"ramp_s": step.ramp_s} if step.ramp_s else {}
            steps.append({"at_s": step.at_s, **_located(step, Path.cwd()).changes, **ramp})
        values = (VERSION, self.fs, self.seed, self.duration_s, steps)
        content = {
            key: value for key, value in zip(_KEYS, values, strict=True) if value is not None
        }
        write_text(path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None))


@checked
def load_protocol(protocol: Any) -> Protocol:
    """Return a checked protocol from a YAML file, a list of steps, or the name ``daniel``.

    Parameters
    ----------
    protocol
        Each step is a mapping of `at_s` (seconds), optionally `ramp_s`, and settings of
        `simulate`. Files that a protocol file names are looked for beside it.

    Returns
    -------
    Protocol
        For `simulate`, `replay` or an `Engine`.

    Examples
    --------
    >>> load_protocol([{"at_s": 5, "heart_rate": 120, "ramp_s": 20}]).length_s
    35.0
    """
    if isinstance(protocol, Protocol):
        return protocol
    if isinstance(protocol, str) and protocol == "daniel":
        from ecglib.phantom._datasets import daniel_protocol

        return _parse(daniel_protocol())
    if not isinstance(protocol, str | os.PathLike):
        return _parse(protocol)
    path = Path(protocol)
    content = read_yaml(path)
    try:
        parsed = _parse(content)
    except EcgError as error:
        raise EcgError(f"Protocol {path}: {error}") from error
    return replace(parsed, steps=tuple(_located(step, path.parent) for step in parsed.steps))


def _located(step: Step, folder: Path) -> Step:
    return replace(step, changes=with_files_in(folder, step.changes))


def with_files_in(folder: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings whose paths start from `folder`, also in the steps of their protocol."""

    def locate(name: str, value: Any) -> Any:
        if name in ("protocol", "steps") and isinstance(value, list):
            return [
                locate("protocol", step) if isinstance(step, Mapping) else step for step in value
            ]
        if name == "protocol" and isinstance(value, Mapping):
            return with_files_in(folder, value)
        built_in = {"source": HEARTS, "motion_record": HEARTS, "protocol": ("daniel",)}
        is_file = name in built_in and isinstance(value, str) and value not in built_in[name]
        return str(folder / Path(value).expanduser()) if is_file and value else value

    return {name: locate(name, value) for name, value in settings.items()}


def _parse(content: Any) -> Protocol:
    header = content if isinstance(content, Mapping) else {"steps": content}
    check_version(header.get("version", 1), VERSION)
    for key in header:
        if key not in _KEYS:
            raise unknown("protocol key", key, _KEYS)
    given = header.get("steps")
    if isinstance(given, str | bytes) or not isinstance(given, Sequence) or not given:
        raise EcgError("A protocol is a list of steps, such as '- {at_s: 10, heart_rate: 120}'.")
    steps: list[Step] = []
    for number, step in enumerate(given, 1):
        try:
            steps.append(_step(step, steps[-1].at_s if steps else 0.0))
        except EcgError as error:
            raise EcgError(f"Step {number}: {error}") from error
    fs, seed, duration = (header.get(key) for key in _KEYS[1:4])
    return Protocol(
        tuple(steps),
        None if fs is None else check_number("fs", fs, *FS_LIMITS),
        None if seed is None else check_number("seed", seed, 0, whole=True),
        None if duration is None else check_number("duration_s", duration, 1e-3, LONGEST_S),
    )


def _step(given: Any, previous_s: float) -> Step:
    if not isinstance(given, Mapping) or "at_s" not in given:
        raise EcgError("It must give at_s and settings, such as {at_s: 10, heart_rate: 120}.")
    changes = dict(given)
    at_s = check_number("at_s", changes.pop("at_s"), 0, LONGEST_S)
    if at_s < previous_s:
        raise EcgError(f"at_s is {at_s:g}, before the step above it. List steps in order of time.")
    return make_step(at_s, changes)


def make_step(at_s: float, changes: Mapping[str, Any]) -> Step:
    """Return a checked step from settings that may include `ramp_s`."""
    settings = dict(changes)
    ramp_s = check_number("ramp_s", settings.pop("ramp_s", 0), 0, LONGEST_S)
    if ramp_s and "heart_rate" not in settings:
        raise EcgError("ramp_s needs a heart_rate to move to.")
    return Step(at_s, check_settings(settings), ramp_s)
