"""The chapter's results. `chapter` is a `study.Chapter`, and each `draw` a function of `plots`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import count, estimate, listing
from ecglib.leads import STANDARD, standard_name
from ecglib.phantom.model import BeatModel, with_anterior_infarction, with_st_t
from ecglib.stages.beat_model._cohort import (
    ectopic_shapes,
    errors_along_beat,
    errors_by_lead,
    reconstruction_by_group,
)
from ecglib.stages.beat_model._per_record import Assessment
from ecglib.stats import median_interval

Draw = Callable[..., Any]
Results = Mapping[str, Assessment]

# Table 5.1 of Mellestrand (2017), in µV: the median and quartiles of the 549 PTB records.
PUBLISHED_UV = {"raw": (0.196, 0.176, 0.222), "filtered": (0.080, 0.075, 0.089)}
EXACT_UV = 0.0005  # below this, a reconstruction error prints as zero


def worded(
    scores: pd.DataFrame, predictor: str, against: str, unit: str = "µV", level: str = "95 %"
) -> str:
    """Word a median of `score_unseen` with its interval."""
    value, low, high = (
        scores.loc[predictor][f"{against}_{part}"] for part in ("uv", "low", "high")
    )
    return estimate(value, low, high, ".1f", unit, level)


def unseen_of(results: Results) -> dict[str, Assessment]:
    """Return the fits to the first halves, for the records that have them."""
    return {name: result.unseen for name, result in results.items() if result.unseen}


def write_unseen(chapter: Any, table: pd.DataFrame, scores: pd.DataFrame) -> None:
    """Write the main result: the errors on the half of each record that was not fitted."""
    scored = table.dropna(subset="unseen_waves_mv")
    if not len(scored):
        chapter.table("unseen", scores, report=False)
        chapter.finding(
            "No record had enough beats in each half to test the beat model on beats that it had "
            "not seen."
        )
        return
    chapter.finding(
        "Fitted to half of a record, the beat model missed the other half’s typical beat by an "
        "RMS of {ours} {over}, and single beats by {single:.1f} µV. "
        "Mellestrand’s five Gaussians missed that typical beat by {theirs:.1f} µV, and the halves "
        "themselves differed by {floor:.1f} µV. Other days and heart rates were not tested.",
        single=scores["single_uv"]["waves"],
        over=f"in the median of {len(scored)} records" if len(scored) > 1 else "in one record",
        ours=worded(scores, "waves", "unseen"),
        theirs=scores["unseen_uv"]["gaussians"],
        floor=scores["unseen_uv"]["floor"],
    )
    for name, predictor in {"": "waves", "gaussians_": "gaussians", "floor_": "floor"}.items():
        chapter.value(f"{name}unseen_error_mv", scores["unseen_uv"][predictor] / 1000, ".4f")
        chapter.value(f"{name}single_beat_error_mv", scores["single_uv"][predictor] / 1000, ".4f")
    chapter.text(
        "The first halves gave {fitted:count beat} to fit and the second {tested:count beat} to "
        "test (@tbl:unseen)."
        + " Too few beats in a half left {short:count record} untested."
        * (len(scored) < len(table)),
        fitted=scored["half_beats"].sum(),
        tested=scored["unseen_beats"].sum(),
        short=len(table) - len(scored),
    )
    shown = scores.assign(
        **{
            against: [worded(scores, name, against, unit="", level="") for name in scores.index]
            for against in ("unseen", "single")
        }
    )
    chapter.table(
        "unseen",
        scores,
        "RMS error in µV on the second half of each record, from fits to the first: {median}"
        "{n:count record} from {subjects:count subject}, {ci}. The last row is the floor.",
        rows=shown,
        columns={
            "label": "Prediction",
            "unseen": "Of the representative beat",
            "single": "Of single beats",
        },
        n=len(scored),
        median="the median of " * (len(scored) > 1),
        subjects=scored["subject"].nunique(),
        ci="with its 95 % CI" if scores["unseen_low"].notna().any() else "too few for an interval",
    )


def write_errors(
    chapter: Any, results: Results, name: str, *, draw: Draw, draw_example: Draw
) -> None:
    """Show where the errors lie, over all records and on the example."""
    chapter.table("errors_by_lead", errors_by_lead(results), report=False)
    chapter.table("errors_along_beat", errors_along_beat(results), report=False)
    example = results[name].unseen or results[name]
    chapter.text(
        "@fig:overlay lays both models over record {name:record}"
        + (", and @fig:errors shows where they err." if unseen_of(results) else "."),
        name=name,
    )
    chapter.figure(
        "overlay",
        draw_example(example.model, example.gaussians),
        "Record {name:record}: {what}. Limb and chest leads differ in scale.",
        name=name,
        what="both fits to the first half, over the representative beat of the second"
        if results[name].unseen
        else "both fits, over the beat to which they were fitted",
    )
    if unseen := unseen_of(results):
        by_lead, along = errors_by_lead(unseen), errors_along_beat(unseen)
        chapter.table("unseen_by_lead", by_lead, report=False)
        chapter.table("unseen_along_beat", along, report=False)
        chapter.figure(
            "errors",
            draw(by_lead, along),
            "Errors against the second halves’ representative beats, by lead and along the beat, "
            "as means over records.",
        )


def write_fits(chapter: Any, table: pd.DataFrame) -> None:
    """Write how the fits to whole records went."""
    mean = table.mean(numeric_only=True)
    chapter.table("fits", table, report=False)
    chapter.value("error_mv", mean["error_mv"], ".4f")
    chapter.value("gaussians_error_mv", mean["gaussians_error_mv"], ".4f")
    chapter.text(
        "Fitted to whole records, the wave model converged on {ours} of {total} with "
        "{parameters:.0f} parameters on average, and the five Gaussians on {theirs}. Their mean "
        "errors on the fitted beats were {error:.1f} and {other:.1f} µV; the stopping rule keeps "
        "the first small. Fitting leads one by one broke I + III = II by {broken:.1f} µV RMS.",
        ours=table["converged"].sum(),
        theirs=table["gaussians_converged"].sum(),
        total=len(table),
        parameters=mean["parameters"],
        error=1000 * mean["error_mv"],
        other=1000 * mean["gaussians_error_mv"],
        broken=1000 * mean["gaussians_einthoven_mv"],
    )


def write_voltages(chapter: Any, table: pd.DataFrame) -> None:
    """Set the reconstruction errors beside Mellestrand's medians."""
    chapter.table("reconstruction", reconstruction_by_group(table), report=False)
    raw = table["reconstruction_raw_uv"].dropna()
    if not len(raw):
        chapter.text("No record has a third limb lead, against which to check the voltages.")
        return
    if raw.max() < EXACT_UV:
        chapter.text(
            "The voltages of @eq:electrodes gave back the limb leads exactly. That is no test of "
            "them: such leads were computed from two, as a simulator’s are."
        )
        return
    rows: list[tuple[Any, ...]] = []
    for kind, published in PUBLISHED_UV.items():
        errors = table[f"reconstruction_{kind}_uv"]
        median, low, high = median_interval(errors, table["subject"], seed=chapter.seed)
        chapter.value(f"reconstruction_{kind}_uv", median, ".3f")
        rows.append(
            (kind.capitalize(), median, low, high, *errors.quantile([0.25, 0.75]), *published)
        )
    names = ["median_uv", "low", "high", "q1", "q3", "published_uv", "published_q1", "published_q3"]
    medians = pd.DataFrame(rows, columns=["leads", *names])
    quartiles = {"iqr": ("Quartiles", "{q1:.3f} to {q3:.3f}")} if len(raw) > 3 else {}
    chapter.text(
        "@tbl:reconstruction_medians gives the error of the limb leads rebuilt from the voltages "
        "of @eq:electrodes. Mellestrand’s means are driven by a few records, so medians are "
        "compared."
    )
    chapter.table(
        "reconstruction_medians",
        medians,
        "Reconstruction error in µV of {n:count record}, beside that of all 549 PTB records in "
        "table 5.1 of @mellestrand2017.",
        rows=medians.assign(
            median=[estimate(row[1], row[2], row[3], ".3f") for row in rows],
        ),
        columns={
            "leads": "Leads",
            "median": "Median",
            **quartiles,
            "published_uv": ("Mellestrand’s median", ".3f"),
            "theirs": ("Mellestrand’s quartiles", "{published_q1:.3f} to {published_q3:.3f}"),
        },
        n=len(raw),
    )


def write_ectopics(chapter: Any, results: Results, *, draw: Draw) -> None:
    """Say which models keep ectopic shapes, and draw the one made of most beats."""
    shapes = ectopic_shapes(results)
    chapter.table("ectopics", shapes, report=False)
    if shapes.empty:
        chapter.text(
            "No ectopic beat was found to fit, so these models play with the phantom’s built-in "
            "ectopic beats."
        )
        return
    best = shapes.sort_values(["kind", "beats"], ascending=False, kind="stable").iloc[0]
    model = results[best["record"]].model
    chapter.text(
        "Ectopic beats were fitted in {n} of {total:count record}, giving {kinds}. A shape rests "
        "on {beats}, and lies a median {error:.1f} µV RMS from the beat to which it was fitted "
        "(@fig:ectopics)."
        + " The other models borrow the phantom’s built-in shapes."
        * (shapes["record"].nunique() < len(results)),
        n=shapes["record"].nunique(),
        total=len(results),
        kinds=listing(
            count(n, f"{kind} shape") for kind, n in shapes["kind"].value_counts().items()
        ),
        beats=f"{shapes['beats'].min()} to " * (shapes["beats"].nunique() > 1)
        + count(shapes["beats"].max(), "beat"),
        error=1000 * shapes["error_mv"].median(),
    )
    chapter.figure(
        "ectopics",
        draw(model, next(each for each in model.ectopics if each.kind == best["kind"])),
        "Record {name:record}: the median of {beats}, its model, and the model of the normal beat.",
        name=best["record"],
        beats=count(best["beats"], f"{best['kind']} ectopic beat"),
    )


def write_rates(
    chapter: Any, name: str, model: BeatModel, played: pd.DataFrame, *, draw: Draw
) -> None:
    """Show the example at other rates, with its intervals measured on what the phantom played."""
    chapter.table("played", played, report=False, simulated=True)
    sentences = [
        "Record {name:record} was fitted at {rate:.0f} bpm, and @fig:rates plays it at {rates}."
    ]
    pr, qt_error = played["pr_measured_ms"], played["qt_measured_ms"] - played["qt_drawn_ms"]
    if played["pr_drawn_ms"].isna().all():
        sentences.append("Its model has no P wave, and so no PR.")
    else:
        sentences.append("The phantom held PR at the fitted {pr:.0f} ms.")
        if pr.notna().any():
            sentences.append("Measured on the played signal by the delineator, it was {measured}.")
        if pr.isna().any():
            sentences.append("At {lost} bpm the delineator found no P wave.")
    if qt_error.notna().any():
        sentences.append("The measured QT lay within {qt:.0f} ms of the QT that was drawn.")
    chapter.text(
        " ".join(sentences),
        name=name,
        rate=model.heart_rate,
        rates=f"{listing(f'{rate:g}' for rate in played['heart_rate'])} bpm",
        pr=1000 * (model.points_s["qrs_on"] - model.points_s["p_on"]),
        measured=" to ".join(dict.fromkeys(f"{end:.0f}" for end in (pr.min(), pr.max()))) + " ms",
        lost=listing(f"{rate:g}" for rate in played["heart_rate"][pr.isna()]),
        qt=np.ceil(qt_error.abs().max()),
    )
    chapter.figure(
        "rates",
        draw(model, list(played["heart_rate"]), measured=played),
        "The model of record {name:record}, simulated by the phantom, with the intervals that the "
        "delineator measured.",
        simulated=True,
        name=name,
    )


def write_changes(
    chapter: Any,
    name: str,
    model: BeatModel,
    st_mv: Mapping[str, float],
    t_scale: Mapping[str, float],
    *,
    draw: Draw,
) -> None:
    """Show and save the example with the author's ST and T changes, or else with Mellestrand's."""
    own = bool(st_mv or t_scale)
    changed = (
        with_st_t(model, st_mv=st_mv, t_scale=t_scale) if own else with_anterior_infarction(model)
    )
    changed.save(chapter.output("changed_model.json"))
    changes = [f"ST in {standard_name(lead)} shifted by {mv:g} mV" for lead, mv in st_mv.items()]
    changes += [f"T in {standard_name(lead)} scaled by {by:g}" for lead, by in t_scale.items()]
    chapter.text(
        "@fig:infarction shows the model of record {name:record} with {what}.",
        name=name,
        what=listing(changes, most=2 * len(STANDARD)).replace("by -", "by −")
        or "Mellestrand’s example of an anterior infarction: ST is raised in I, aVL and V1 to V5 "
        "and lowered in III, and the chest T waves are peaked",
    )
    chapter.figure(
        "infarction",
        draw(model, changed),
        "The model of record {name:record}, with {what}.",
        simulated=True,
        name=name,
        what="simulated ST and T changes" if own else "a simulated anterior infarction",
    )


def write_regression(chapter: Any, fits: pd.DataFrame) -> None:
    """Write the slopes of the intervals against heart rate."""
    lines = fits.dropna(subset="slope")
    chapter.text(
        "@tbl:regression gives the slope of each interval against heart rate across subjects."
        if len(lines)
        else "Slopes of QT and PR against heart rate need three subjects at different rates, so "
        "none is given."
    )
    chapter.table(
        "regression",
        fits,
        "Intervals of the representative beats against heart rate.",
        rows=lines,
        report=bool(len(lines)),
        columns={
            "label": "Interval",
            "subjects": "Subjects",
            "slope": ("Slope (ms per bpm)", ".2f"),
            "ci": ("95 % CI", "{slope_low:.2f} to {slope_high:.2f}"),
            "r": ("Correlation", ".2f"),
        },
    )
