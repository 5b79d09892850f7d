"""The results behind the verdict. `chapter` is a `study.Chapter`, and `draw` makes a figure."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from ecglib._wording import count, listing, number, say
from ecglib.stages.device_validation import _verdict as verdicts
from ecglib.stages.device_validation._cohort import Cohort
from ecglib.stages.device_validation._daniel import beside_daniel
from ecglib.stages.device_validation._phrases import (
    headings,
    leading,
    measure_name,
    measure_names,
    paired,
)
from ecglib.stages.device_validation._report_verdict import what_was_given
from ecglib.stages.device_validation._validation import Validation
from ecglib.stages.device_validation._windows import EPOCH_RATE

Draw = Callable[..., Any] | None

_MOST_ROWS = 25
_ROUTINE_NOTES = "Made by a virtual|Read as beat times"


def write_data(
    chapter: Any, found: Validation, *, named_subjects: bool = True, database: str | None = None
) -> None:
    """Say what was compared, account for every beat, and pass on the remarks on the files."""
    if (cohort := found.cohort) is None:
        return
    given = what_was_given(found)
    chapter.value("inputs", " ".join(given))
    notes = cohort.notes
    notes = notes.assign(
        who=notes["pairs"].where(notes["count"] <= 3, notes["count"].map("{} pairs".format))
    )
    shown = (
        notes
        if found.inputs.own
        else notes[~notes["note"].astype(str).str.contains(_ROUTINE_NOTES)]
    )
    chapter.text(
        "### Beats and clocks\n\n{given} The pairs overlap for {minutes:,.1f} min in all.{assumed}"
        + " They are from @howell2018." * bool(database)
        + " @tbl:flow accounts for every beat." * bool(len(cohort.flow))
        + " @tbl:notes has the remarks on the files and their pairing." * bool(len(shown)),
        given=given[0],
        minutes=cohort.pairs["overlap_s"].sum() / 60,
        assumed=" Each name is taken for a different subject." * (not named_subjects),
    )
    if len(cohort.flow):
        flow = cohort.flow.groupby("fate", sort=False)[["reference", "test"]].sum()
        repeats = [key for key in ("lead", "device") if cohort.leads[key].nunique() > 1]
        chapter.table(
            "flow",
            cohort.flow,
            "The fate of every beat{repeats}. The first rule that applies decides.",
            rows=flow[flow.any(axis=1)],
            columns={"fate": "Beats", "reference": ("Reference", ",d"), "test": ("Test", ",d")},
            repeats=f", counted once for each {listing(repeats)}" * bool(repeats),
        )
        chapter.table("leads", cohort.leads, report=False)
        beats = cohort.beats.drop(columns=["device"] * bool(cohort.pairs["device"].eq("").all()))
        waves = [key for key in beats.columns[6:] if not key.startswith(("rr_", "heart_rate"))]
        beats = beats if cohort.two_ecgs.any() else beats.drop(columns=waves)
        chapter.table("beats", beats.round(5), report=False)
    chapter.table("windows", cohort.windows.round(5), report=False)
    if len(notes):
        chapter.table(
            "notes",
            notes,
            "Remarks on the files and their pairing.",
            rows=shown.assign(who=shown["who"].map(found.inputs.worded)),
            columns={"note": "Remark", "who": "Concerns"},
            report=bool(len(shown)),
        )


def write_heart_rates(
    chapter: Any, found: Validation, epoch_s: float, draw: Callable[..., Any]
) -> None:
    """Show both heart rates against time; in the report, unless two virtual ECGs are all alike."""
    cohort = found.cohort
    if not cohort or not any(len(each.rates) for each in cohort.comparisons):
        return
    alike = found.inputs.virtual and cohort.two_ecgs.all() and cohort.pairs["epoch_mape"].max() < 1
    worded = Cohort(
        replace(each, summary=each.summary | {"pair": found.inputs.worded(each.summary["pair"])})
        for each in cohort.comparisons
    )
    errors = cohort.pairs["epoch_mape"].dropna()
    if not alike:
        chapter.text(
            "@fig:heart_rates shows the heart rates once they are on one clock.{span}",
            span=f" The MAPE of a pair runs from {errors.min():.2f} to {errors.max():.2f} %."
            * (len(errors) > 3),
        )
    chapter.figure(
        "heart_rates",
        draw(worded),
        "Both heart rates in epochs of {epoch:g} s. A break in a line is time without a "
        "value.{shade}",
        report=not alike,
        epoch=epoch_s,
        shade=" Conditions are shaded." * any(len(c.conditions) > 1 for c in cohort.comparisons),
    )


def write_differences(
    chapter: Any, found: Validation, drawn: pd.DataFrame, draw: Callable[..., Any]
) -> None:
    """Show the Bland-Altman plots of the `drawn` rows of the results."""
    if len(drawn):
        chapter.text(
            "### Differences\n\n@fig:bland_altman plots each difference against the mean of "
            "both devices. A slope there is an error of scale, and a funnel is scatter that grows "
            "with the value."
        )
        chapter.figure(
            "bland_altman",
            draw(found.table, drawn),
            "Bland–Altman plots{which}, with {level} CIs.",
            which=" of each measure’s worst lead" * ("lead" in headings(found.results, lead=""))
            + " over all conditions" * bool(len(found.conditions)),
            level=found.level,
        )


def write_agreement(chapter: Any, found: Validation) -> None:
    """Give the limits that the verdict's table lacks, and the absolute errors and the ICC."""
    if not len(results := found.results):
        return
    rows, told = found.overall, found.judged
    if found.inputs.own and "lead" in headings(results, lead=""):
        rows = results
    rows = rows.drop(index=told.index[told["condition"] == ""]).dropna(subset="sd")
    if told["device"].nunique() > 1:
        rows = rows[rows["verdict"] != verdicts.NOT_JUDGED]
    if found.inputs.virtual and len(told):
        rows = rows[:0]
    errors = paired(found.overall)
    if len(beside_daniel(found)):  # that table has the ICC
        errors = errors[:0]
    if (bounded := errors["verdict"] != verdicts.NOT_JUDGED).any():
        errors = errors[bounded]
    say(
        chapter,
        opening=f"@tbl:agreement has the {'other ' * bool(len(told))}limits of agreement. "
        * bool(len(rows))
        + "@tbl:errors gives the absolute errors and the intraclass correlation (ICC)."
        * bool(len(errors)),
    )
    remarks = rows["verdict"].mask(rows["verdict"].isin(verdicts.JUDGED), "judged")
    chapter.table(
        "agreement",
        results,
        "Bias and limits of agreement{over}, with {level} CIs.",
        rows=rows.assign(status=remarks),
        columns=headings(
            rows,
            name="Measure",
            lead="Lead",
            n=("Pairs", ",.0f"),
            bias_text="Bias (CI)",
            limits_text="Limits of agreement",
            bounds="Outer bounds",
            **({"status": "Status"} if remarks.eq(verdicts.NOT_COMPARABLE).any() else {}),
        ),
        report=bool(len(rows)),
        over=" over all conditions" * bool(len(found.conditions)),
        level=found.level,
    )
    if len(found.spread):
        # A level that is usually near zero has no meaningful percentage error.
        errors = errors.assign(
            mape_text=errors["mape_text"].mask(errors["measure"] == "st_level_mv", "–")
        )
        short = errors["yield_percent"].min() < 99.5
        chapter.table(
            "errors",
            found.spread,
            "Mean absolute error (MAE) and mean absolute percentage error (MAPE) with {level} "
            "CIs, and the ICC.{share}",
            rows=errors,
            columns=headings(
                errors,
                label="Measure",
                lead="Lead",
                value_unit="Unit",
                n=("Pairs", ",.0f"),
                **({"yield_percent": ("Yield (%)", ".0f")} if short else {}),
                mae_text="MAE (CI)",
                mape_text="MAPE, % (CI)",
                **({"icc_text": "ICC (CI)"} if found.subjects > 1 else {"icc": ("ICC", ".3f")}),
            ),
            report=bool(len(errors)),
            level=found.level,
            share=" The yield is the share of the reference’s values that the device has too."
            * bool(short),
        )


def write_subjects(
    chapter: Any, found: Validation, drawn: pd.DataFrame | None = None, draw: Draw = None
) -> None:
    """Say who alone is outside the limits, and draw the subjects one by one."""
    drawn = found.subjects_drawn() if drawn is None else drawn
    if not len(drawn):
        return
    own, inputs = found.by_subject, found.inputs
    chapter.table("subjects", own, report=False)
    outside = own[own["outside"]]
    names = sorted(map(inputs.worded, outside["subject"].unique()))
    if not names:
        told = f"Taken alone, no {inputs.noun} is outside the acceptance limits."
    else:
        some = len(names) < found.subjects
        who = (
            f"{len(names)} of the {count(found.subjects, inputs.noun)}"
            if some
            else f"every {inputs.noun}"
        )
        told = (
            f"Taken alone, {who} {'are' if some and len(names) > 1 else 'is'} outside the "
            f"acceptance limits at least once{f': {listing(names)}' * some}. This concerns "
            f"{measure_names(outside)}."
        )
    shown = bool(names) or not inputs.virtual
    chapter.text(
        "### Subjects\n\nA device can agree on average and still be wrong for some. {told}"
        + " @fig:subjects takes them one by one." * shown,
        told=told,
    )
    if draw:
        chapter.figure(
            "subjects",
            draw(inputs.with_words(drawn)),
            "Each subject’s bias or score (mark) and own limits of agreement (line), on the "
            "measures that fare worst.{cut}",
            report=shown,
            cut=" Only the subjects who fare worst are drawn." * (found.subjects > _MOST_ROWS),
        )


def write_conditions(chapter: Any, found: Validation, draw: Draw = None) -> None:
    """Give the agreement in each condition: every measure of a few, or else the leading one."""
    if not len(split := found.conditions):
        return
    rows = found.inputs.with_words(split[split["verdict"] != verdicts.NOT_ASSESSED])
    caption, tally = "Agreement by condition.", {"verdict_text": "Verdict"}
    if len(rows) > _MOST_ROWS and (first := leading(found.overall)) is not None:
        key = EPOCH_RATE if rows["measure"].eq(EPOCH_RATE).any() else first["measure"]
        for verdict in verdicts.JUDGED:
            rows[verdict] = (
                rows["verdict"]
                .eq(verdict)
                .groupby([rows["device"], rows["condition"]])
                .transform("sum")
            )
        rows = rows[rows["measure"] == key]
        caption = (
            "By condition: {measure}{unit}, and how many of all the measures have each verdict."
        )
        tally = {"pass": "Pass", "inconclusive": "Inconclusive", "fail": "Fail"}
    drawable = bool(found.cohort) and split["measure"].eq(EPOCH_RATE).any()
    chapter.text(
        "### Conditions\n\nThe worst condition decides a verdict, and @tbl:conditions takes them "
        "one by one."
        + " @fig:conditions shows where heart rate goes wrong or missing."
        * bool(draw and drawable)
    )
    first, order = (rows if len(rows) else split).iloc[0], list(found.results["device"].unique())
    chapter.table(
        "conditions",
        split,
        caption,
        rows=rows.sort_values("device", key=lambda names: names.map(order.index), kind="stable"),
        columns=headings(
            rows,
            condition="Condition",
            **({"name": "Measure", "lead": "Lead"} if "verdict_text" in tally else {}),
            **({"subjects": ("Subjects", ".0f")} if found.subjects > 1 else {}),
            bias_text="Bias or score (CI)"
            if rows["sd"].isna().any() and "verdict_text" in tally
            else "Bias (CI)",
            limits_text="Limits of agreement",
            mape=("MAPE (%)", ".2f"),
            **tally,
        ),
        measure=measure_name(first),
        unit=f" ({first['unit']})" * bool(first["unit"]),
    )
    if draw and drawable:
        caption = "Error of heart rate and yield by condition, with {level} CIs."
        chapter.figure(
            "conditions", draw(found.inputs.with_words(split)), caption, level=found.level
        )


def write_classes(chapter: Any, found: Validation) -> None:
    """Give the agreement on classes in which the cases differ, for the author's own device."""
    if not len(kappas := found.kappas):
        return
    rows = kappas.dropna(subset="kappa") if found.cohort else kappas
    if report := bool(found.inputs.own and len(rows)):
        chapter.text("@tbl:kappa shows how often the devices put a case in the same class.")
    chapter.table(
        "kappa",
        kappas,
        "Agreement on classes, and Cohen’s kappa [@cohen1960], which is low where a class is rare.",
        rows=rows,
        columns=headings(
            rows,
            measure="Classes",
            lead="Lead",
            n=("Pairs", ",d"),
            agreement_percent=("Same (%)", ".1f"),
            kappa=("Kappa", ".2f"),
            ci=("CI", "{kappa_low:.2f} to {kappa_high:.2f}"),
        ),
        report=report,
    )


def write_clocks(chapter: Any, found: Validation, draw: Draw = None) -> None:
    """Say how the pairs were aligned, and keep the part of each bias that the clock explains."""
    if (cohort := found.cohort) is None:
        return
    clocks, timed = cohort.pairs, paired(found.overall).dropna(subset="clock_bias")
    chapter.value("drift_ppm", clocks["drift_ppm"].dropna().median(), ".0f")
    listed = found.inputs.own
    jumping, drifts = int((clocks["jumps"] > 0).sum()), clocks["drift_ppm"].dropna().round()
    traced = any(len(each.trace) for each in cohort.comparisons)
    drawn = draw and traced and (jumping > 0 or not found.inputs.virtual)  # else it is a plain line
    ends = " to ".join(number(end, ",.0f") for end in (drifts.min(), drifts.max()))
    say(
        chapter,
        f"The drift of a pair runs from {ends} ppm." * bool(drawn and drifts.nunique() > 3),
        f"The clocks jump against each other in {count(jumping, 'pair')}." * bool(jumping),
        opening="@tbl:clocks shows how each pair was aligned. " * listed
        + "@fig:drift follows the test clock through the recordings." * bool(drawn),
    )
    chapter.table(
        "clocks",
        clocks,
        "Each pair’s offset (when the test began) and what settled it, its drift or scale error "
        "with the 95 % CI, and its beats.{ambiguous}",
        columns=headings(
            clocks.drop(columns="device"),
            pair="Pair",
            offset_s=("Offset (s)", ".3f"),
            aligned_by="By",
            **({"ambiguous": "Ambiguous"} if clocks["ambiguous"].any() else {}),
            drift_ppm=("Drift (ppm)", "{drift_ppm:,.0f} ({drift_low:,.0f} to {drift_high:,.0f})"),
            jumps="Jumps",
            paired=("Paired", ",.0f"),
            missed_beats=("Missed", ",.0f"),
            extra_beats=("Extra", ",.0f"),
        ),
        report=listed,
        ambiguous=" An ambiguous offset may be out by whole beats."
        * bool(clocks["ambiguous"].any()),
    )
    if len(timed):
        chapter.table("clock_bias", timed, report=False)
    if draw and traced:
        caption = (
            "The test clock against the reference’s. A slope is drift; a step down, lost time."
        )
        chapter.figure("drift", draw(cohort), caption, report=bool(drawn))


def write_shape(chapter: Any, source: Validation | pd.DataFrame, draw: Draw = None) -> None:
    """Score the likeness of the beats, given a validation or its `Cohort.leads`."""
    cohort = source.cohort if isinstance(source, Validation) else None
    leads = cohort.leads if cohort else source
    if not isinstance(leads, pd.DataFrame) or leads["shape_r"].isna().all():
        return
    keys = ["device", "lead"] if leads["device"].ne("").any() else ["lead"]
    scores = leads.groupby(keys, sort=False)[["shape_r", "shape_rms", "shape_sd"]].mean()
    chapter.table("shape", scores.dropna().reset_index(), report=False)
    chapter.text(
        "### Beat shape\n\n@fig:beats overlays the beats. Their mean correlation is {r:.4f}, and "
        "the RMS of their difference is {rms:.1f} % of a beat’s range{where}.",
        r=scores["shape_r"].min(),
        rms=100 * scores["shape_rms"].max(),
        where=", at worst over the leads" * (len(scores) > 1),
    )
    if draw:
        caption = "Smoothed beats of both devices: up to twelve each, and their median."
        caption += " Each lead shows the pair that is least alike." * (len(leads) > len(scores) > 3)
        chapter.figure("beats", draw(cohort), caption)
