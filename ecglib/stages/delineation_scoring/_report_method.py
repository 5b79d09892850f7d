"""The chapter's account of its delineators and test set. `chapter` is a `study.Chapter`."""

from collections.abc import Sequence
from typing import Any

from ecglib._wording import count, listing, say, sentence
from ecglib.beats import OURS, label_of
from ecglib.filters import FilterChoice
from ecglib.recording import POINTS
from ecglib.stages.delineation_scoring._cohort import BOUNDARIES
from ecglib.stages.delineation_scoring._scores import (
    Scores,
    rows_of,
    who,
)
from ecglib.waves import CHOSEN, POINT_LABELS, delineator_citations

_DESCRIPTIONS = {
    OURS: "is the neural network of @sec:networks",
    "dwt": "follows the slopes of a wavelet transform",
    "peak": "takes the highest peaks on either side of each QRS complex",
    "prominence": "bounds each wave by the prominence of its peak",
    "dwt_peak": "finds P and T by the peak rules and bounds them by the wavelet rules",
    "daniel2023": "joins NeuroKit2’s peak and wavelet rules, with a filter for each lead and point",
    CHOSEN: "uses the filters that an earlier chapter chose for each lead and point",
}


def write_delineators(chapter: Any, methods: Sequence[Any], window_ms: float) -> None:
    """Say what each delineator is."""
    template, values = [], {}
    for place, method in enumerate(methods):
        name = CHOSEN if isinstance(method, FilterChoice) else label_of(method)
        what = "belongs to this study"
        if not callable(method):
            what = _DESCRIPTIONS.get(name, what)
        cited = chapter.cite(*delineator_citations([method]))
        template.append(f"{{who{place}}} {what} {cited}".strip() + ".")
        values[f"who{place}"] = sentence(who(name))
    window = "A point matches a label within ±{window:g} ms."
    chapter.text(" ".join([*template, window]), window=window_ms, **values)


def _lacks(scores: Scores, name: str) -> str:
    offered, empty = scores.everything.offered(name), scores.everything.never_filled(name)
    lacking = [POINT_LABELS[point] for point in POINTS if point not in offered]
    said = f"{sentence(who(name))} offers no {listing(lacking, last='or')}." * bool(lacking)
    columns = listing(POINT_LABELS[point] for point in empty)
    return said + f" It has a column for {columns}, but no value on any record." * bool(empty)


def write_test_set(chapter: Any, scores: Scores, listed: Sequence[Any]) -> None:
    """Describe the records on which the delineators are ranked, and the points that some lack."""
    fair, said = scores.fair, []
    if seen := scores.total - len(fair.records):
        said.append(
            f"Of the {scores.total} records, {seen} served to train or tune a delineator. The "
            "ranking of all delineators leaves them out."
        )
    elif fair.seen:
        said.append(
            "These records, or others from the same simulator, served to train or tune the "
            "delineators marked *. None can be held out, so their figures are optimistic."
        )
    leads = rows_of(fair.by_lead(), scores.focus)
    said.append(
        f"The test set has {count(len(fair.records), 'record')} of "
        f"{count(len(fair.subjects), 'subject')}, with "
        f"{count(leads['labels'].sum(), 'labelled point')} in "
        f"{count(leads['lead'].nunique(), 'lead')}. Of these, "
        f"{leads.loc[leads['point'].isin(BOUNDARIES), 'labels'].sum():,} are onsets and offsets."
    )
    rhythms = fair.by_record().drop_duplicates("record")["rhythm"].value_counts()
    if list(rhythms.index) != ["not stated"]:
        kinds = listing((f"{name.lower()} ({size})" for name, size in rhythms.items()), most=5)
        said.append(f"By rhythm, the records are: {kinds}.")
    if not fair.lead_labels:
        said.append(
            "The labels hold for all leads together. A wave can start later or end sooner in a "
            "single lead, which adds to the errors of each lead alone."
        )
    if absent := [n for n in listed if isinstance(n, str) and n not in fair.delineators]:
        said.append(
            f"The study keeps {listing(map(who, absent))} off such records, which leaves no score."
        )
    say(chapter, *said, *(_lacks(scores, name) for name in fair.delineators))
