"""The chapter's results on the templates. `chapter` is a `study.Chapter`."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ecglib._arrays import spread
from ecglib._wording import estimate, listing, sentence
from ecglib.stages.vcg_templates._cohort import SLOPE, WIDE_BPM, Cohort
from ecglib.vcg import TemplateSession

Draw = Callable[..., Any]

_MOST_LEVELS_PRINTED = 6
_OWN_COLUMN = {
    "averaged": "Averaged",
    "ectopic": "Ectopic",
    "before_ectopic": "Before ectopic",
    "outliers": "Outlier",
}
_OTHER = {
    "extra": "classed as a false detection",
    "rare_rate": "at a rate too rare for a level",
    "incomplete": "cut short by a gap or an end",
    "out_of_range": "outside the time range",
    "marked": "in a stretch marked as bad",
    "dropped": "dropped in the editor",
}


def write_records(chapter: Any, cohort: Cohort, *, draw: Draw) -> None:
    """Give the levels of each record, the fate of every beat, and QT against rate."""
    summary, slopes = cohort.summary, cohort.wide[SLOPE]
    totals = summary.sum(numeric_only=True).to_dict()
    totals |= {
        "lowest_bpm": summary["lowest_bpm"].min(),
        "highest_bpm": summary["highest_bpm"].max(),
    }
    rates = listing(
        dict.fromkeys(f"{totals[end]:.0f}" for end in ("lowest_bpm", "highest_bpm")), last="to"
    )
    text = (
        "Of {beats:count beat} in {n:count record}, {share:.1f} % were averaged into "
        "{levels:count template}, at {rates} bpm."
    )
    if len(slopes) == 1:
        text += " In record {name:record}, QT changed by {slope:.1f} ms per 10 bpm."
    elif len(slopes):
        text += (
            " In the {wide} records that span {span} bpm or more, QT changed by a median of "
            "{slope:.1f} ms per 10 bpm."
        )
    chapter.finding(
        text,
        **{key: totals[key] for key in ("beats", "levels")},
        n=len(summary),
        share=100 * totals["averaged"] / totals["beats"],
        rates=rates,
        name=next(iter(slopes.index), ""),
        wide=len(slopes),
        span=WIDE_BPM,
        slope=slopes.median(),
    )
    chapter.text("@tbl:records accounts for every beat, and @fig:intervals follows the intervals.")

    total = [pd.DataFrame([totals | {"record": "All"}])] * (len(summary) > 1)
    rows = pd.concat([summary, *total], ignore_index=True)
    low, high = (rows[end].map("{:.0f}".format) for end in ("lowest_bpm", "highest_bpm"))
    rows = rows.assign(
        other=rows[list(_OTHER)].sum(axis=1), rates=low.where(low == high, low + " to " + high)
    )
    counts = {"beats": "Beats", **_OWN_COLUMN, "other": "Other"}
    others = listing(f"{totals[key]:,.0f} {why}" for key, why in _OTHER.items() if totals[key])
    chapter.table(
        "records",
        summary,
        "Levels by record, and what became of its beats." + " The others: {others}." * bool(others),
        rows=rows,
        columns={
            "record": "Record",
            "levels": ("Levels", ",d"),
            "rates": ("Rates (bpm)", "{rates}"),
        }
        | {key: (heading, ",d") for key, heading in counts.items() if rows[key].any()},
        others=others,
    )
    chapter.figure(
        "intervals", draw(cohort.results), "QT and QRS duration of each template against its rate."
    )
    chapter.table("beats", cohort.beats, report=False)
    if len(slopes := slopes if len(slopes) else summary[SLOPE].dropna()):
        chapter.value(SLOPE, slopes.median(), ".1f")
    for end in ("lowest_bpm", "highest_bpm"):
        chapter.value(end, totals[end], ".0f")
    _write_edits(chapter, cohort)


def _write_edits(chapter: Any, cohort: Cohort) -> None:
    names = [name for name, job in cohort.jobs.items() if isinstance(job.settings, TemplateSession)]
    if names:
        chapter.text("@tbl:edits counts the edits that were replayed from the template editor.")
        chapter.table(
            "edits",
            cohort.summary[cohort.summary["record"].isin(names)],
            "Edits by record.",
            columns={
                "record": "Record",
                "beats_added": "Beats added",
                "beats_removed": "Beats removed",
                "beats_dropped": "Beats dropped",
                "levels_edited": "Levels adjusted",
            },
        )


def write_example(
    chapter: Any, cohort: Cohort, *, rate: Draw, templates: Draw, differences: Draw
) -> None:
    """Show one record's levels, templates, outliers and measures."""
    name, result = cohort.example, cohort.results[cohort.example]
    chapter.text(
        "@fig:rate shows the levels of record {name:record}, and @fig:templates their templates, "
        "whose measures are in @tbl:levels. @fig:differences shows how far the beats lie from "
        "their level’s median.",
        name=name,
    )
    caption = "The smoothed heart rate of record {name:record}, coloured by level."
    chapter.figure("rate", rate(result), caption, name=name)
    caption = "The templates of record {name:record}, between their cut points."
    chapter.figure("templates", templates(result.library), caption, name=name)
    own = cohort.levels[cohort.levels["record"] == name]
    rows = own.iloc[spread(len(own), _MOST_LEVELS_PRINTED)]
    measures = {
        "heart_rate_bpm": "Rate (bpm)",
        "beats": "Beats",
        "qrs_ms": "QRS (ms)",
        "qt_ms": "QT (ms)",
        "qtc_fridericia_ms": "QTc (ms)",
        "qrst_angle_deg": "QRS-T angle (°)",
        "gradient_mv_ms": "Gradient (mV·ms)",
    }
    chapter.table(
        "levels",
        cohort.levels,
        "Measures of record {name:record}"
        + " at {shown} of its {n} levels" * (len(rows) < len(own))
        + ". QTc is Fridericia’s.",
        rows=rows,
        columns={"level": "Level"}
        | {key: (heading, ".0f") for key, heading in measures.items() if rows[key].notna().any()},
        name=name,
        shown=len(rows),
        n=len(own),
    )
    chapter.figure(
        "differences",
        differences(result),
        "Histograms of the total difference at each level of record {name:record}, each scaled to "
        "its tallest bar. Beats beyond the axis are drawn at its end.",
        name=name,
    )


def write_loops(chapter: Any, cohort: Cohort, *, draw: Draw) -> None:
    """Show one record's loops, and the spatial measures of all that have a VCG."""
    if not (name := cohort.loop_example):
        return
    vectors = cohort.vectors
    chapter.text(
        "### Loops and angles\n\n@fig:loops shows the templates of record {name:record} as loops."
        + " @tbl:vectors gives the spatial measures of the {n} records that have them."
        * (len(vectors) > 1),
        name=name,
        n=len(vectors),
    )
    if len(vectors) > 1:
        groups = vectors.assign(diagnosis=vectors["diagnosis"].map(sentence)).groupby(
            ["diagnosis", "leads"]
        )
        table = groups.size().to_frame("records")
        shown = {}
        for measure in ("qrst_angle_deg", "gradient_mv_ms"):
            figures = groups[measure].agg(["median", "min", "max"])
            table = table.join(figures.add_prefix(f"{measure}_"))
            shown[measure] = [_with_range(*row) for row in figures.to_numpy()]
        chapter.table(
            "vectors",
            table,
            "The spatial measures at each record’s lowest level: median and range over records.",
            rows=table.assign(**shown).sort_values("records", ascending=False, kind="stable"),
            columns={
                "diagnosis": "Diagnosis",
                "leads": "X, Y and Z",
                "records": "Records",
                "qrst_angle_deg": ("QRS-T angle (°)", "{qrst_angle_deg}"),
            }
            | (
                {"gradient_mv_ms": ("Ventricular gradient (mV·ms)", "{gradient_mv_ms}")}
                if vectors["gradient_mv_ms"].count()
                else {}
            ),
        )
    caption = "The P, QRS and T loops of record {name:record} at each level."
    chapter.figure("loops", draw(cohort.results[name].library), caption, name=name)


def _with_range(median: float, low: float, high: float) -> str | None:
    return None if pd.isna(median) else estimate(median, low, high, ".0f", level="")


def write_playback(chapter: Any, cohort: Cohort) -> None:
    """Say how near the templates are to a simulation's true beats, and to the played ones."""
    if (fidelity := cohort.fidelity) is not None:
        chapter.text(
            "Record {name:record} is simulated, so its true beats are known. At every level the "
            "template correlated with the true, unfiltered beat at {r:.3f} or more ({worst:.3f} in "
            "the worst lead), with an RMS error of at most {rms:.0f} µV.",
            name=cohort.example,
            r=fidelity["r"].min(),
            worst=fidelity["r_worst"].min(),
            rms=1000 * fidelity["rms_mv"].max(),
        )
        chapter.table("fidelity", fidelity, report=False)
        chapter.value("lowest_r_with_truth", fidelity["r"].min(), ".4f")
    table = cohort.playback
    refused, played = table.dropna(subset="cause"), table.dropna(subset="r")
    text = "The phantom was asked to play each library at its lowest and highest level."
    if len(played):
        text += (
            " It played {n:count template}, and over the library’s leads the played beat "
            "correlated with its template at {r:.3f} or more."
        )
        chapter.value("lowest_r_played", played["r"].min(), ".3f")
    if len(refused):
        text += " It refused {refused:count template} (@tbl:playback)."
    chapter.text(text, n=len(played), r=played["r"].min(), refused=len(refused))
    chapter.table(
        "playback",
        table,
        "Templates that the phantom could not play.",
        rows=refused,
        columns={"record": "Record", "level": "Level", "cause": "Cause"},
        report=bool(len(refused)),
    )
