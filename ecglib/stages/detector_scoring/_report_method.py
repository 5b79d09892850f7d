"""The chapter's account of its detectors and its test set. `chapter` is a `study.Chapter`."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ecglib._wording import count, listing, method_name, sentence
from ecglib.beats import CLASSES, OURS, MethodLike, detector_citations, label_of
from ecglib.stages.detector_scoring._cohort import DetectorComparison
from ecglib.stages.detector_scoring._rankings import CLASS_WORDS, Rankings, names

_NEUROKIT = "makowski2021"
_PRINCIPLES = {
    "neurokit": "thresholds the smoothed gradient",
    "pantompkins1985": "integrates the squared slope",
    "hamilton2002": "averages the rectified slope",
    "elgendi2010": "compares two moving averages",
    "kalidas2017": "uses a stationary wavelet transform",
    "khamis2016": "multiplies slope by height",
    "zong2003": "measures the length of the curve",
    "xqrs": "matches a wavelet to the complex",
    "gqrs": "uses a matched filter",
    "sleepecg": "is a variant of Pan–Tompkins",
    "kujala2023": "picks tall, narrow peaks",
    "pyysing2018": "squares three wavelet bands",
    "mellestrand2017": "takes the Shannon energy of the slope",
}
_LEADS = {
    "first": "the first usable lead",
    "all": "all leads if it can use them, and otherwise on the first usable one",
}
_MOST_RECORDS_NAMED = 30


def write_question(chapter: Any, rankings: Rankings, classifiers: Iterable[MethodLike]) -> None:
    """Ask about the user's own methods, or else for the best detector."""
    typists = [name for name in map(label_of, classifiers) if name != OURS]
    jobs = {"find the heartbeats": rankings.own, "tell ectopic beats from normal ones": typists}
    if asked := [f"can {names(who)} {job}" for job, who in jobs.items() if who]:
        chapter.question("How well {asked}?", asked=", and how well ".join(asked))
    else:
        chapter.question("Which QRS detector finds the heartbeats best, and where does it fail?")


def write_method(
    chapter: Any, rankings: Rankings, *, lead: str, window_ms: float, start_s: float
) -> None:
    """Say which detectors ran, and how."""
    detectors = rankings.everything.detectors

    template, values = [], {"own": names(rankings.own)}
    template += ["This study puts {own} to the test."] * bool(rankings.own)
    template += ["The workbench’s detector is a neural network (@sec:networks)."] * (
        OURS in detectors
    )
    borrowed = []
    for name in filter(_PRINCIPLES.__contains__, detectors):
        keys = detector_citations([name])
        if len(keys) > 1 and _NEUROKIT in keys:
            keys.remove(_NEUROKIT)
            borrowed.append(name)
        template.append(f"{method_name(name)} {_PRINCIPLES[name]} {chapter.cite(*keys)}.")
        if name == "kujala2023":
            template.append("Its fixed settings are the workbench’s, chosen on MIT-BIH.")
    if borrowed:
        verb = "follow" if len(borrowed) > 1 else "follows"
        template.append(f"{names(borrowed)} {verb} NeuroKit2’s version [@{_NEUROKIT}].")
    chapter.text(" ".join(template), **values)

    scoring = (
        " The matching window is ±{window:g} ms, and scoring starts {start}. Nothing counts in "
        "stretches that the reference marks as ventricular flutter or leaves unlabelled."
    )
    chapter.text(
        "{each} ran with one set of settings on {lead}."
        + scoring * bool(rankings.labelled)
        + " {rates}",
        each="Each" if len(detectors) > 1 else "It",
        lead=_LEADS.get(lead, f"lead {lead}"),
        window=window_ms,
        start=f"at {start_s:g} s" if start_s else "with the first sample",
        rates=rankings.everything.resampling(),
    )


def write_test_set(chapter: Any, rankings: Rankings) -> None:
    """Say which records and beats are scored, and which the default detector was trained on."""
    if not rankings.labelled:
        return
    everything, fair = rankings.everything, rankings.fair
    parts = {"All labelled": everything} | ({"Unseen": fair} if rankings.held_out else {})
    table = pd.DataFrame({"set": name} | _sizes(part) for name, part in parts.items())
    classes = [name for name in CLASSES if table[name].any()]
    legend = listing(f"{CLASS_WORDS[name]} ({name})" for name in classes)
    columns: dict[str, Any] = {"set": "Test set", "records": "Records", "subjects": "Subjects"}
    columns |= {name: (sentence(name), ",d") for name in ("beats", *classes)}

    training = ""
    if rankings.held_out:
        training = (
            " The workbench’s detector was trained or tuned on {seen} of them, so there are two "
            "rankings: one on all records, and a fair one on the {unseen} that it has not seen "
            "({which})."
        )
    elif everything.seen:
        training = (
            " The workbench’s detector was trained or tuned on these records or, if they are "
            "simulated, on others from the same simulator. None can be held out, so its figures "
            "are optimistic."
        )
    bare = len(set(everything.consistency()["record"])) - len(rankings.labelled)
    chapter.text(
        "The test set consists of {labelled:count labelled record} (@tbl:test_set)."
        + training
        + " It leaves out {bare:count record} without labels." * bool(bare),
        labelled=len(rankings.labelled),
        seen=len(everything.seen),
        unseen=count(len(fair.labelled), "record"),
        which=listing(fair.labelled, most=_MOST_RECORDS_NAMED),
        bare=bare,
    )
    chapter.table(
        "test_set",
        table,
        "The scored beats{legend}.{bundle}",
        columns=columns,
        legend=f", by class: {legend}" * bool(classes),
        bundle=" Normal includes bundle branch block." * ("N" in classes),
    )


def _sizes(comparison: DetectorComparison) -> dict[str, int]:
    records, classes = (
        table[table["detector"] == comparison.detectors[0]]
        for table in (comparison.per_record(), comparison.misses_by_class())
    )
    sizes = {"records": len(records), "subjects": records["subject"].nunique()}
    sizes |= {"beats": records["beats"].sum()} | dict.fromkeys(CLASSES, 0)
    return sizes | dict(zip(classes["beat_class"], classes["beats"], strict=True))
