"""The built-in delineators by name, and the points that each offers."""

from collections.abc import Iterable

from ecglib._checks import checked
from ecglib.beats import (
    OURS,
    BuiltIn,
    Method,
    MethodLike,
    check_name,
    citations,
    resolve,
)
from ecglib.filters import FilterChoice
from ecglib.recording import POINTS

DelineatorLike = MethodLike | FilterChoice
CHOSEN = "selected_filters"

NEUROKIT_METHODS = ("dwt", "peak", "prominence")

_PEAK_POINTS = ("p_on", "p_peak", "r_peak", "t_peak", "t_off")


def _neurokit(name: str, *papers: str) -> BuiltIn:
    return BuiltIn("ecglib.waves._neurokit:neurokit_delineate", (*papers, "makowski2021"), (name,))


BUILT_IN = {
    OURS: BuiltIn("ecglib.waves._network:network_delineate", all_leads=True),
    "dwt": _neurokit("dwt", "martinez2004"),
    "peak": _neurokit("peak"),
    "prominence": _neurokit("prominence", "emrich2024"),
    "dwt_peak": BuiltIn("ecglib.waves._per_point_filters:with_neurokit_filter", ("daniel2023",)),
    "daniel2023": BuiltIn(
        "ecglib.waves._per_point_filters:with_thesis_filters", ("daniel2023",), takes_lead_name=True
    ),
}
DELINEATORS = tuple(BUILT_IN)


def check_delineator(name: str) -> None:
    """Refuse a name that is neither built in nor of the form `module:function`."""
    check_name("delineator", name, BUILT_IN)


def resolve_delineator(method: DelineatorLike) -> Method:
    """Turn a name, a `module:function`, a callable or a choice of filters into a `Method`."""
    if isinstance(method, FilterChoice):
        chosen = BuiltIn(
            "ecglib.waves._per_point_filters:with_choice", (), (method,), takes_lead_name=True
        )
        return resolve("delineator", CHOSEN, {CHOSEN: chosen})
    return resolve("delineator", method, BUILT_IN)


def built_in_points(method: Method, lead: str = "II") -> set[str]:
    """Return the points that a method offers in a lead through a built-in delineator."""
    if method.built_in is None:
        return set()
    sources = dict.fromkeys(POINTS, method.label)
    if method.label == CHOSEN:
        (choice,) = method.built_in.arguments
        sources = {point: choice.algorithm(lead, point) for point in POINTS}
    return {
        point
        for point, source in sources.items()
        if source in BUILT_IN and (source != "peak" or point in _PEAK_POINTS)
    }


@checked
def delineator_citations(delineators: Iterable[DelineatorLike]) -> list[str]:
    """Return the bibliography keys of these delineators, for `Chapter.cite`.

    Parameters
    ----------
    delineators
        Names, functions or choices of filters. Only the built-in names have sources.

    Returns
    -------
    list of str
        Each key once, in the order of the delineators.

    Examples
    --------
    >>> delineator_citations(["dwt", "mine:delineate"])
    ['martinez2004', 'makowski2021']
    """
    return citations(delineators, BUILT_IN)
