"""The chapter's account of its data, method and limits. It tells only of steps that ran.

`chapter` is a `study.Chapter`.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ecglib._wording import count, listing, method_phrase
from ecglib.beats import detector_citations
from ecglib.filters import describe_filter
from ecglib.io import DATABASES, Record, review_note
from ecglib.stages.vcg_templates._cohort import Cohort, RrCheck
from ecglib.stages.vcg_templates._correction_scores import WINDOW_MS
from ecglib.stages.vcg_templates._truth_scores import TransformScores
from ecglib.vcg import TemplateSettings

_DERIVED_BY = {
    "auto": "the regression matrix of @kors1990",
    "kors": "the regression matrix of @kors1990",
    "inverse_dower": "the pseudo-inverse [@edenbrandt1988] of the lead vectors of @dower1980",
}


def write_data(
    chapter: Any, records: Sequence[Record], paired: Sequence[Record], labelled: Sequence[Record]
) -> None:
    """Describe every record once, and say what each part of the data is for."""
    every = {(record.database, record.name): record for record in (*records, *paired, *labelled)}
    chapter.describe(list(every.values()))
    # The other two parts label their own results, and must not mark real templates as simulated.
    chapter.simulated = any(record.simulated for record in records)
    if paired or labelled:
        chapter.text(
            "The templates are made from {records}."
            + " The lead transforms are scored on {paired}." * bool(paired)
            + " The rules for RR artefacts are scored on {labelled}." * bool(labelled),
            records=_sources(records),
            paired=_sources(paired),
            labelled=_sources(labelled),
        )


def _sources(records: Sequence[Record]) -> str:
    return listing(
        f"{count(n, 'record')} of the {DATABASES[database].title}"
        if database in DATABASES
        else count(n, "simulated record" if database == "phantom" else "record")
        for database, n in Counter(record.database for record in records).items()
    )


def write_preparation(chapter: Any, cohort: Cohort, settings: TemplateSettings) -> None:
    """Say which leads, filter, beats and time range the templates were made from."""
    origins = Counter(cohort.origins)
    common = [job for job in cohort.jobs.values() if job.settings == settings]
    reviewed = sum(bool(review_note(job.record)) for job in common)
    text = (
        "A vectorcardiogram (VCG) has three orthogonal leads: X to the left, Y to the feet and Z "
        "to the back."
    )
    if origins["measured"]:
        text += " For {measured:count record} they are the measured Frank leads."
    if origins["derived"]:
        by = _DERIVED_BY.get(str(settings.transform), "a matrix that is fitted to Frank leads")
        text += " For {derived:count record} they are derived from I, II and V1 to V6"
        text += f" by {by}." if len(common) == len(cohort.jobs) else "."
    if origins["own"]:
        text += (
            " For {own:count record} no VCG is made, and the templates are of the recorded leads."
        )
    chapter.text(text, **{name: origins[name] for name in ("measured", "derived", "own")})

    text, keys = "", detector_citations([settings.detector])
    if common:
        text += "The leads are filtered ({filter}). " * bool(settings.filter)
        if reviewed < len(common):
            cited = (
                " (@sec:networks)" if settings.detector == "default" else " {cited}" * bool(keys)
            )
            text += "Beats are found by {detector}" + cited + ". "
        text += "In {reviewed:count record} the beats are those of a review. " * bool(reviewed)
        if settings.start_s or settings.stop_s or settings.until_peak:
            text += "The time range runs from {start:g} s to {stop}. "
        text += (
            "There are at most {levels:count level}, each of {least} beats or more where there "
            "are several, and the outlier threshold is {threshold:g} %. "
        )
    if edited := len(cohort.jobs) - len(common):
        text += "For {edited:count record} the settings and edits are those of a saved session."
    stop = f"{settings.stop_s:g} s" if settings.stop_s else "the end"
    chapter.text(
        text.strip(),
        filter=describe_filter(settings.filter),
        detector=method_phrase(settings.detector, "detector"),
        cited=chapter.cite(*keys),
        reviewed=reviewed,
        start=settings.start_s,
        stop=f"the peak rate before {stop}" if settings.until_peak else stop,
        levels=settings.levels,
        least=settings.min_beats,
        threshold=settings.threshold_percent,
        edited=edited,
    )


def write_checks(
    chapter: Any, cohort: Cohort, transforms: TransformScores | None, rr: RrCheck | None
) -> None:
    """Define the spatial measures and each check, where they apply."""
    if cohort.loop_example:
        chapter.text(
            "In a VCG the areas of the QRS and of ST-T are vectors. The spatial QRS-T angle lies "
            "between them, and the ventricular gradient is their sum."
        )
    if transforms:
        fitted = (transforms.summary["transform"] == "fitted").any()
        chapter.text(
            "**Lead transforms.** X, Y and Z are derived from the standard leads by the regression "
            "matrix of @kors1990, and by the pseudo-inverse [@edenbrandt1988] of the lead vectors "
            "of @dower1980, which Kujala used. Each is compared with the measured Frank leads, "
            "between 0.67 and 150 Hz."
            + " So is a least-squares matrix, fitted each time to the other subjects."
            * int(fitted)
        )
    if rr:
        chapter.text(
            "**RR artefacts.** Kujala’s rule calls a beat ectopic if it comes early or late, by "
            "thresholds that follow the spread of the nearby intervals, here with a floor of 5 % "
            "of the cycle. The workbench’s rule, which serves the templates, "
            "caps them at a quarter of the cycle and takes early beats "
            "only. Both are first run on the reference beats, so that no detector’s faults enter: "
            "ectopics are judged against the supraventricular and ventricular labels, and one "
            "beat in 50 is then removed, or a false one inserted. Next, as in table 7 of "
            "@kujala2023, that author’s detector runs on one lead, and its beats are matched with "
            "the reference within {window} ms, before and after correction by Kujala’s rule.",
            window=WINDOW_MS,
        )


def write_limits(chapter: Any, cohort: Cohort) -> None:
    """List the limits that bear on this run."""
    used = [result.settings for result in cohort.results.values()]
    limits = [
        "The wave boundaries of the templates are not checked against a reader’s. At high rates "
        "the T wave runs into the next P wave, and its end is an estimate."
    ]
    if any(settings.highpass_hz for settings in used):
        limits += ["The high-pass filter distorts ST and T when the rate nears its cut-off."]
    if any(settings.smoothing_ms for settings in used):
        limits += ["The smoother rounds the QRS, which lowers its peaks and widens it."]
    if (cohort.origins == "derived").any():
        limits += [
            "Derived leads only approximate Frank’s, so their angles and gradients should not be "
            "pooled with measured ones."
        ]
    limits += [
        "Timing alone cannot tell an ectopic from an early beat of atrial fibrillation, nor a "
        "missed beat from a true pause."
    ]
    chapter.text("\n".join(f"- {limit}" for limit in limits))
