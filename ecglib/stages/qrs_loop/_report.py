"""The chapter's method and results, in words and tables. `chapter` is a `study.Chapter`."""

from collections.abc import Callable, Mapping
from typing import Any

from ecglib._wording import estimate, listing, method_phrase
from ecglib.stages.qrs_loop._cohort import HEALTHY, KIJONKA, TUNED_ON, Cohort
from ecglib.stages.qrs_loop._per_record import STEPS
from ecglib.stages.qrs_loop._visits import NOTABLE_POINTS
from ecglib.stats import FEWEST_FOR_MEDIAN, median_interval
from ecglib.vcg import QrsLoop

Draw = Callable[..., Any]

PHRASES = {KIJONKA: "Kijonka’s method", "default": "the workbench’s variant"}
_ROWS = {KIJONKA: "Kijonka’s", "published": "Published", "default": "Workbench’s"}
_MOST_ROWS = 30


def write_method(chapter: Any, cohort: Cohort, options: Mapping[str, Any]) -> None:
    """Say how beats were synchronised, and which leads, methods and remedies the records needed."""
    text = ""
    if KIJONKA in cohort.methods:
        text += "*Kijonka’s method* shifts in steps of 1 ms to the least mean square error. "
    if "default" in cohort.methods:
        text += (
            "*The workbench’s variant* adds a 150 Hz low-pass, and shifts in steps of 0.25 ms to "
            "the least peak error. That is the quantity in @eq:delta, so it reads lower by design, "
            "and it was tuned on that quantity in {tuned} records of the PTB database. "
        )
    if options["passes"] and options["max_shift_ms"]:
        text += "There are {passes:count round} of shifts within ±{max_shift_ms:g} ms. "
    else:
        text += "In this run the shifts are turned off, so steps 2 and 3 are the same. "
    text += "The fence lies {iqr_factor:g} interquartile ranges above the upper quartile."
    chapter.text(text, tuned=len(TUNED_ON), **options)

    table = cohort.table
    frank, derived = table["frank_leads"].sum(), (~table["frank_leads"]).sum()
    by = "@edenbrandt1988" if options["transform"] == "inverse_dower" else "@kors1990"
    leads = ["the measured Frank leads in {frank:count record}"] * bool(frank)
    leads += [f"derived by the matrix of {by} in {{derived:count record}}"] * bool(derived)
    ours = "default" in (options["detector"], options["delineator"])
    chapter.text(
        f"X, Y and Z are {listing(leads)}. Beats are found by {{detector}} and bounded by "
        f"{{delineator}}{' (@sec:networks)' * ours}. The notch was needed in {{notched}}, and a "
        "flat PQ window was found in {flat}.",
        frank=frank,
        derived=derived,
        detector=method_phrase(options["detector"], "detector"),
        delineator=method_phrase(options["delineator"], "delineator"),
        notched=share(table["mains_hz"].count(), len(table)),
        flat=share((table["isoelectric"] == "pq").sum(), len(table)),
    )


def share(some: int, records: int) -> str:
    """Word how many of the records something holds for."""
    if records == 1:
        return "the record" if some else "no record"
    return {0: "no record", records: "every record"}.get(some, f"{some} of the {records} records")


def write_groups(chapter: Any, cohort: Cohort, *, draw: Draw) -> None:
    """Give delta_max by diagnosis, led by Kijonka's method and beside the published figures."""
    groups, lead = cohort.groups(), cohort.lead
    healthy = lead[lead["diagnosis"] == HEALTHY]
    # A handful of healthy records in a cohort of patients must not stand for it.
    by_health = healthy["subject"].nunique() >= min(FEWEST_FOR_MEDIAN, lead["subject"].nunique())
    led = healthy if by_health else lead
    text = (
        "By {method}, the largest deviation of a beat from the representative QRS loop was "
        + "a median of " * (len(led) > 1)
        + "{delta} of the loop’s range in "
        + (
            "{subjects:count healthy subject}, against {published:.1f} % published."
            if by_health
            else "{n:count record}."
        )
        + " Before outliers were rejected and beats synchronised, it was {before:.1f} %."
    )
    if cohort.lead_method == "default":
        text += (
            " This method was tuned on that measure"
            + ", in {tuned} of this chapter’s records" * bool(cohort.tuned)
            + "."
        )
    chapter.finding(
        text,
        method=PHRASES[cohort.lead_method],
        delta=estimate(
            *median_interval(led["delta_max"], led["subject"], seed=cohort.seed), ".1f", "%"
        ),
        subjects=led["subject"].nunique(),
        n=len(led),
        published=groups["published"].get(HEALTHY),
        before=led[STEPS[0]].median(),
        tuned=len(cohort.tuned),
    )
    _keep_values(chapter, cohort)
    chapter.text(
        "@tbl:diagnoses and @fig:steps follow δmax through the three steps, and @tbl:records lists "
        "the records."
    )
    _write_diagnoses(chapter, cohort)
    chapter.figure(
        "steps",
        draw(cohort.table, cohort.summary),
        "δmax by {method} with all beats (1), without outliers (2) and after synchronisation (3). "
        "Record counts are in brackets.",
        method=PHRASES[cohort.methods[0]],
    )


def _keep_values(chapter: Any, cohort: Cohort) -> None:
    chapter.value("rejected_percent", cohort.table["rejected_percent"].mean(), ".1f")
    chapter.value("delta_max", cohort.table["delta_max"].median(), ".1f")
    for method in cohort.methods:
        rows, prefix = cohort.of(method), "kijonka" if method == KIJONKA else "workbench"
        for name, group in {
            prefix: rows,
            f"{prefix}_healthy": rows[rows["diagnosis"] == HEALTHY],
        }.items():
            if len(group):
                found = median_interval(group["delta_max"], group["subject"], seed=cohort.seed)
                for end, value in zip(("", "_low", "_high"), found, strict=True):
                    chapter.value(f"{name}_delta_max{end}", value, ".1f")


def _write_diagnoses(chapter: Any, cohort: Cohort) -> None:
    summary = cohort.summary
    compared = list(cohort.groups().index) or [HEALTHY]
    rows = summary[(summary["method"] != "published") | summary["diagnosis"].isin(compared)]
    rows = rows.assign(
        group=rows["diagnosis"].factorize()[0], place=rows["method"].map(list(_ROWS).index)
    ).sort_values(["group", "place"])
    tuned = "default" in cohort.methods and bool(cohort.tuned)
    names = _ROWS | {"default": _ROWS["default"] + "†" * tuned}
    with_interval = bool(rows["delta_max_low"].count())
    columns = {
        "diagnosis": "Diagnosis",
        "method": "Method",
        "subjects": "Subjects",
        "delta_max_all": ("Step 1 (%)", ".1f"),
        "step_2": ("Step 2 (%)", "{delta_max_unsynchronised:.1f} ({reduction_unsynchronised:.2f})"),
        "step_3": ("Step 3 (%)", "{delta_max:.1f} ({reduction:.2f})"),
        "ci": ("Step 3, 95 % CI", "{delta_max_low:.1f} to {delta_max_high:.1f}"),
        "rejected_percent": ("Rejected (%)", ".1f"),
    }
    chapter.table(
        "diagnoses",
        summary,
        "Median δmax over records at the three steps, with reduction factors in brackets. "
        + "Intervals are from a bootstrap over {fewest} or more subjects. " * with_interval
        + "The published figures are from real PTB records [@kijonka2024, table 1]."
        + " †Tuned on δmax in {tuned} of these records." * tuned,
        rows=rows.replace({"method": names}),
        columns={key: column for key, column in columns.items() if key != "ci" or with_interval},
        fewest=FEWEST_FOR_MEDIAN,
        tuned=len(cohort.tuned),
    )


def write_records(chapter: Any, cohort: Cohort) -> None:
    """List the records, or the most variable of many, and save every loop."""
    table, many = cohort.table, len(cohort.table) > _MOST_ROWS
    rows = table.nlargest(_MOST_ROWS, "delta_max") if many else table
    marked = rows["record"].isin(cohort.tuned) & ("default" in cohort.methods)
    chapter.table(
        "records",
        table,
        "Beats, QRS duration and δmax by {method}"
        + ", in the {most} most variable of {n} records" * many
        + "."
        + " †The workbench’s variant was tuned on this subject." * bool(marked.any()),
        rows=rows.assign(record=rows["record"].mask(marked, rows["record"] + "†")),
        columns={
            "record": "Record",
            "diagnosis": "Diagnosis",
            "beats": "Beats",
            "rejected_percent": ("Rejected (%)", ".1f"),
            "qrs_ms": ("QRS (ms)", ".0f"),
            **{step: (f"Step {number} (%)", ".1f") for number, step in enumerate(STEPS, 1)},
        },
        method=PHRASES[cohort.methods[0]],
        most=_MOST_ROWS,
        n=len(table),
    )
    chapter.table("loops", cohort.loops, report=False)
    chapter.table("methods", cohort.rows, report=False)
    if len(cohort.methods) > 1:
        chapter.table("tuning", cohort.tuning(), report=False)


def write_visits(chapter: Any, cohort: Cohort) -> None:
    """Give the change in delta_max between visits, or say that no subject came twice."""
    changes = cohort.changes
    chapter.value("visit_pairs", len(changes))
    if changes.empty:
        chapter.text(
            "No subject has a loop from more than one record, so the change in δmax between "
            "visits cannot be measured here."
        )
        return
    chapter.text("### Change between visits")
    chapter.finding(
        "δmax changed by more than {points} percentage points in {notable} of {n:count pair} of "
        "successive visits, from {subjects:count subject}.",
        points=NOTABLE_POINTS,
        notable=changes["notable"].sum(),
        n=len(changes),
        subjects=changes["subject"].nunique(),
    )
    chapter.value("notable_changes", changes["notable"].sum())
    many = len(changes) > _MOST_ROWS
    largest = changes.loc[changes["change_points"].abs().nlargest(_MOST_ROWS).index].sort_index()
    columns = {
        "earlier": "Earlier record",
        "later": "Later record",
        "days": ("Days", ",d"),
        "beats": ("Beats", "{beats_earlier:d}, {beats_later:d}"),
        "delta": ("δmax (%)", "{before:.1f}, {after:.1f}"),
        "change_points": ("Change (points)", "+.1f"),
        "change_percent": ("Relative (%)", "+.0f"),
    }
    chapter.text("@tbl:visits lists " + ("the largest changes." if many else "each change."))
    chapter.table(
        "visits",
        changes,
        "δmax by {method} at successive visits. Visits are in the order that the study gives, "
        "or else in that of their dates or names.",
        rows=largest,
        columns={key: c for key, c in columns.items() if key != "days" or changes["days"].count()},
        method=PHRASES[cohort.lead_method],
    )


def write_example(
    chapter: Any, name: str, result: QrsLoop, *, beats: Draw, loop: Draw, deviations: Draw
) -> None:
    """Show one record's beats, its loop, and the deviations in time."""
    chapter.text(
        "Record {name:record} kept {kept} of its {n} beats (@fig:beats). Its loop (@fig:loop) "
        "spans {span:.0f} ms, and its δmax is {delta:.1f} %. @fig:deviations follows the beats in "
        "time.",
        name=name,
        kept=result.kept.sum(),
        n=len(result.kept),
        span=result.time_ms[-1] - result.time_ms[0],
        delta=result.delta_max,
    )
    captions = {
        "beats": "Record {name:record}. Above, the median beat with the loop’s bounds shaded; "
        "below, the levelled and synchronised beats.",
        "loop": "The representative QRS loop of record {name:record}. It leaves the origin towards "
        "the diamond.",
        "deviations": "Each beat of record {name:record}: its largest deviation from the loop, and "
        "its shift.",
    }
    for (key, caption), draw in zip(captions.items(), (beats, loop, deviations), strict=True):
        chapter.figure(key, draw(result), caption, name=name)
