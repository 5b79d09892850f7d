"""A filter for each lead and point: its file, and Daniel's (2023) tables 3.10 to 3.17."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from ecglib._brief import Rows, brief
from ecglib._checks import SelfChecked, checked
from ecglib._documents import check_version
from ecglib._files import write_text
from ecglib._wording import count
from ecglib.errors import EcgError, unknown
from ecglib.filters._declaration import describe_filter, parse_filter
from ecglib.leads import standard_name
from ecglib.recording import POINTS

_FORMAT = "ecglib-filter-choice"
_VERSION = 1


_COLUMNS = ("r_peak", "p_on", "p_peak", "p_off", "qrs_on", "qrs_off", "t_on", "t_peak", "t_off")
# A pair is a band-pass from 0.5 Hz: its upper edge in Hz, and its order.
_ROWS: dict[str, tuple[Any, ...]] = {
    "I": ("neurokit", (20, 2), (10, 4), (20, 2), (27, 40), (27, 50), (10, 2), (10, 1), (10, 1)),
    "II": ("biosppy", (20, 2), (20, 2), (20, 2), (26, 30), (26, 50), (10, 1), (20, 1), (20, 1)),
    "V1": ("biosppy", (20, 1), (20, 1), (20, 1), (27, 60), (17, 40), (20, 2), (10, 1), "neurokit"),
    "V2": ("biosppy", (20, 1), (20, 1), (20, 1), (25, 40), (17, 70), (10, 2), (10, 2), (10, 2)),
    "V3": ("biosppy", (20, 2), (20, 2), (20, 2), (23, 30), (19, 10), (10, 2), (20, 1), (10, 1)),
    "V4": ("biosppy", (20, 2), (20, 2), (20, 2), (26, 40), (23, 60), (10, 2), (20, 1), (20, 1)),
    "V5": ("neurokit", (20, 2), (20, 2), (20, 2), (25, 60), (27, 70), (10, 2), (20, 1), (20, 1)),
    "V6": ("neurokit", (20, 2), (20, 2), (20, 2), (26, 50), (27, 70), (10, 2), (10, 2), (10, 2)),
}


@checked
@brief
@dataclass(frozen=True, kw_only=True)
class FilterChoice:
    """One filter for the whole waveform, and one for each lead and fiducial point.

    Attributes
    ----------
    filter
        The filter for the waveform: what `apply_filter` runs when given this choice.
    leads
        Lead, then point, then the filter to delineate that point with.
    delineator
        The delineator that the filters in `leads` were chosen for.
    algorithms
        Lead, then point, then the delineator, where it is not `delineator`.
    database, chosen_on
        The database and the records that the choice was made on. Scores on these are optimistic.

    Examples
    --------
    >>> choice = FilterChoice(filter="monitoring", leads={"II": {"p_on": "kujala2023"}})
    >>> choice.for_point("ii", "p_on"), choice.for_point("II", "t_off")
    ('kujala2023', 'monitoring')
    """

    filter: Any = "none"
    leads: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    delineator: str = "dwt_peak"
    algorithms: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    database: str = ""
    chosen_on: SelfChecked[Sequence[str]] = ()

    def __post_init__(self) -> None:
        parse_filter(self.filter)
        for name in ("leads", "algorithms"):
            object.__setattr__(self, name, _checked_table(name, getattr(self, name)))
        for points in self.leads.values():
            parse_filter(list(points.values()))
        if not isinstance(self.chosen_on, list | tuple):
            raise EcgError(f"chosen_on must be a list of record names, not {self.chosen_on!r}.")
        object.__setattr__(self, "chosen_on", tuple(map(str, self.chosen_on)))
        methods = [method for points in self.algorithms.values() for method in points.values()]
        for text in (self.delineator, self.database, *methods):
            if not isinstance(text, str):
                raise EcgError(f"A delineator or database is given by name, not as {text!r}.")

    def _rows(self) -> Rows:
        yield "filter", describe_filter(self.filter)
        yield "leads", ", ".join(self.leads) or "none"
        yield "delineator", self.delineator
        if self.database or self.chosen_on:
            records = count(len(self.chosen_on), "record") if self.chosen_on else ""
            yield "chosen on", " of ".join(part for part in (records, self.database) if part)

    def for_point(self, lead: str, point: str) -> Any:
        """Return a point's filter. An unlisted lead follows lead II; failing that, `filter`."""
        return self._look_up(self.leads, lead, point, self.filter)

    def algorithm(self, lead: str, point: str) -> str:
        """Return the name of the delineator that a point is taken from."""
        return self._look_up(self.algorithms, lead, point, self.delineator)

    def _look_up(self, table: Mapping[str, Any], lead: str, point: str, default: Any) -> Any:
        if point not in POINTS:
            raise unknown("fiducial point", point, POINTS)
        name = standard_name(lead)
        return table.get(name if name in self.leads else "II", {}).get(point, default)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the choice as YAML, which `load_choice` reads and a person may edit."""
        import yaml

        class Dumper(yaml.SafeDumper):
            def ignore_aliases(self, data: Any) -> bool:
                return True

        def text_stays_text(dumper: Dumper, text: str) -> yaml.Node:
            """PyYAML would leave a name such as 118e06 bare, to be read back as a number."""
            style = None if text[:1].isalpha() else "'"
            return dumper.represent_scalar("tag:yaml.org,2002:str", text, style=style)

        Dumper.add_representer(str, text_stays_text)
        content = {"format": _FORMAT, "version": _VERSION, **vars(self)}
        try:
            text = yaml.dump(
                content, Dumper=Dumper, sort_keys=False, default_flow_style=None, width=120
            )
        except yaml.YAMLError as error:
            raise EcgError(
                f"Cannot write {path}: a filter in it is not plain data. "
                "Give a function of your own as 'module:function'."
            ) from error
        write_text(path, text)


def _checked_table(name: str, table: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(table, Mapping) or not all(isinstance(v, Mapping) for v in table.values()):
        raise EcgError(f"{name} must map each lead to a mapping from fiducial points.")
    for points in table.values():
        for point in points:
            if point not in POINTS:
                raise unknown("fiducial point", point, POINTS)
    return {standard_name(lead): dict(points) for lead, points in table.items()}


@checked
def load_choice(path: str | os.PathLike[str]) -> FilterChoice:
    """Read the ``choice.yml`` that the stage `filter_selection` writes.

    Parameters
    ----------
    path
        The file, which may also come from `FilterChoice.save`.

    Returns
    -------
    FilterChoice
        The choice, which `apply_filter` and `ecglib.delineate` both accept.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     FilterChoice(filter="monitoring").save(f"{folder}/choice.yml")
    ...     load_choice(f"{folder}/choice.yml").filter
    'monitoring'
    """
    from ecglib._yaml import read_yaml

    content = read_yaml(Path(path))
    if not isinstance(content, dict) or content.pop("format", None) != _FORMAT:
        raise EcgError(f"{path} is not a filter choice. Use the choice.yml of filter_selection.")
    check_version(content.pop("version", None), _VERSION, path)
    known = [entry.name for entry in fields(FilterChoice)]
    try:
        for key in content:
            if key not in known:
                raise unknown("key", key, known)
        if missing := [key for key in ("filter", "leads") if key not in content]:
            raise EcgError(f"It lacks {missing[0]!r}. Run filter_selection again.")
        return FilterChoice(**content)
    except (EcgError, RecursionError) as error:
        raise EcgError(f"{path}: {error}") from error


def daniel_band(lowpass_hz: float, order: int) -> dict[str, Any]:
    """Declare a member of the family that Daniel (2023) searches."""
    return {"type": "butterworth", "highpass_hz": 0.5, "lowpass_hz": lowpass_hz, "order": order}


def daniel_choice() -> FilterChoice:
    """Return the filter of each lead and fiducial point in Daniel (2023).

    Daniel covers leads I, II and V1 to V6; any other lead follows lead II. The filters were
    chosen on LUDB, so their scores on LUDB are optimistic. The R peaks of five leads use
    ``biosppy``, which Daniel gives as 3 to 45 Hz; NeuroKit2 has changed it to 0.67 to 45 Hz.

    Returns
    -------
    FilterChoice
        The filters and delineators of Daniel's tables 3.10 to 3.17.

    References
    ----------
    Daniel (2023). Validation of LoggerOne system's 5-lead ECG. Master's thesis, Universidade da
    Beira Interior.

    Examples
    --------
    >>> daniel_choice().for_point("V2", "qrs_off")
    {'type': 'butterworth', 'highpass_hz': 0.5, 'lowpass_hz': 17, 'order': 70}
    """
    leads = {
        lead: {
            point: cell if isinstance(cell, str) else daniel_band(*cell)
            for point, cell in zip(_COLUMNS, row, strict=True)
        }
        for lead, row in _ROWS.items()
    }
    return FilterChoice(
        filter="daniel2023",
        leads=leads,
        algorithms={"V1": {"t_off": "peak"}, "V4": {"t_peak": "peak", "t_off": "peak"}},
        database="ludb",
    )
