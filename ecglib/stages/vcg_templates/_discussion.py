"""The chapter's discussion and conclusion, for any outcome. `chapter` is a `study.Chapter`."""

from typing import Any

import numpy as np

from ecglib._wording import estimate, estimate_in, held_by, listing, record_name, side_of_zero
from ecglib.stages.vcg_templates._cohort import (
    FEWEST_SUBJECTS,
    SLOPE,
    WIDE_BPM,
    Cohort,
    Estimate,
    RrCheck,
    pooled_ratio,
)
from ecglib.stages.vcg_templates._correction_scores import KUJALA
from ecglib.stages.vcg_templates._truth_scores import TransformScores

_RECOVERY = 0.1  # a smaller share of beats on one side of the peak hardly blurs a level
_MOST_NAMED = 3
_QTC_SLACK_MS = 25  # the mean error that IEC 60601-2-25 allows a measurement of QT


def write_discussion(
    chapter: Any, cohort: Cohort, transforms: TransformScores | None, rr: RrCheck | None
) -> None:
    """Argue from the results: the effect of rate, the beats that were used, and each check."""
    _rate(chapter, cohort)
    _angles(chapter, cohort)
    _beats(chapter, cohort)
    if transforms:
        _transforms(chapter, transforms)
    if rr:
        _classes(chapter, rr)
        _correction(chapter, rr)


def _rate(chapter: Any, cohort: Cohort) -> None:
    wide = cohort.wide
    if wide.empty:
        chapter.text(
            "No record has a QT at three or more levels over a range of {least} bpm, so these "
            "data cannot show how the beat changes with the rate: over a narrower range, a few ms "
            "of error in the end of T decide the slope. Each library describes its heart at the "
            "rates that were recorded. An exercise test would be needed for more.",
            least=WIDE_BPM,
        )
        return
    levels = cohort.levels[cohort.levels["record"].isin(wide.index)].dropna(subset="qt_ms")
    ends = levels.groupby("record")[["qt_ms", "qrs_ms", "qtc_fridericia_ms"]]
    change = (ends.last() - ends.first()).median()
    slopes = [
        estimate(row[SLOPE], row["qt_slope_low"], row["qt_slope_high"], ".1f", "ms")
        + f" in record {record_name(str(name))}"
        for name, row in wide.iterrows()
    ]
    text = "From the lowest level to the highest, QT changed by "
    text += "{change[qt_ms]:+.0f} ms and the QRS duration by {change[qrs_ms]:+.0f} ms"
    text += " (medians over {n} records)" * (len(wide) > 1) + ". "
    if abs(change["qt_ms"]) > 3 * abs(change["qrs_ms"]):
        text += "The rate thus acts mainly on repolarisation. "
    if len(wide) <= _MOST_NAMED:
        text += "The Theil–Sen slope of QT per 10 bpm was {slopes}. "
    else:
        text += "QT shortened beyond doubt in {shorter} of them, by its Theil–Sen interval. "
    text += "Fridericia’s correction left a change of {change[qtc_fridericia_ms]:+.0f} ms"
    if abs(change["qtc_fridericia_ms"]) > _QTC_SLACK_MS:
        text += ", so that formula could not stand in for the templates"
    text += ". "
    if all(cohort.jobs[name].record.simulated for name in wide.index):
        text += "A simulated QT follows the simulator’s own rule, so this only tests the method. "
    elif len(wide) < FEWEST_SUBJECTS:
        text += (
            "So few records say little about other hearts. "
            if len(wide) > 1
            else "One record says little about other hearts. "
        )
    if narrow := len(cohort.summary) - len(wide):
        text += "The levels are too few or too close for a slope in {narrow:count other record}."
    chapter.text(
        text.strip(),
        change=change.to_dict(),
        n=len(wide),
        slopes=listing(slopes),
        shorter=(wide["qt_slope_high"] < 0).sum(),
        narrow=narrow,
    )


def _angles(chapter: Any, cohort: Cohort) -> None:
    angles = cohort.levels.dropna(subset="qrst_angle_deg").groupby("record")["qrst_angle_deg"]
    within = (angles.max() - angles.min())[angles.size() > 1]
    if within.empty:
        return
    lowest = cohort.vectors["qrst_angle_deg"]
    text = "Between the levels of one record, the QRS-T angle moved by at most {within:.0f}°."
    if len(lowest) > 1:
        text += " Between records it ran from {low:.0f}° to {high:.0f}°."
        if np.ptp(lowest) > 3 * within.max():
            text += " Over these rates it thus depends far more on the person than on the rate."
    chapter.text(text, within=within.max(), low=lowest.min(), high=lowest.max())


def _beats(chapter: Any, cohort: Cohort) -> None:
    summary = cohort.summary.set_index("record")
    lost = summary["beats"] - summary["averaged"] - summary["out_of_range"]
    causes = {
        "for being ectopic or before an ectopic": summary[["ectopic", "before_ectopic"]]
        .to_numpy()
        .sum(),
        "for their shape": summary["outliers"].sum(),
    }
    causes["for other causes"] = lost.sum() - sum(causes.values())
    text = "No beat in the time range had to be left out."
    if causes["for other causes"] < lost.sum():
        text = "Beats were left out {causes}. {held}"
    elif lost.any():
        text = "No beat was left out as an ectopic or for its shape."
    kept = cohort.beats[
        (cohort.beats["record"] == cohort.example) & (cohort.beats["status"] == "kept")
    ]
    after = (kept.index > kept["heart_rate_bpm"].idxmax()).mean()
    if cohort.example in cohort.wide.index and _RECOVERY < after < 1 - _RECOVERY:
        text += (
            " In record {name:record}, {after:.0f} % of the averaged beats came after the peak "
            "rate. QT lags behind the rate, so levels that mix the rise with the recovery blur the "
            "T wave. @kujala2023 worked on tests of rising load; for the like, end the time range "
            "at the peak."
        )
    chapter.text(
        text,
        causes=listing(f"{why} ({n:,})" for why, n in causes.items() if n),
        held=held_by(lost, "unused beats"),
        name=cohort.example,
        after=100 * after,
    )


def _against_kors(transforms: TransformScores, name: str, seed: int) -> Estimate:
    """Return a transform's RMS error less Kors', in µV over the axes, and its interval."""
    errors = transforms.records.pivot_table("rms_mv", ["record", "subject"], "transform")
    subjects = errors.index.to_frame()["subject"]
    return pooled_ratio(1000 * (errors[name] - errors["kors"]), 1, subjects, seed)


def _sign(low: float, high: float, above: str, below: str, unsure: str) -> str:
    return {1: above, -1: below, 0: unsure}[side_of_zero(low, high)]


def _better_transform(transforms: TransformScores, seed: int) -> str:
    return _sign(
        *_against_kors(transforms, "inverse_dower", seed)[1:],
        "Where Frank leads were not recorded, Kors’ regression is the better stand-in.",
        "Where Frank leads were not recorded, the inverse Dower matrix is the better stand-in.",
        "These records cannot tell Kors’ regression from the inverse Dower matrix.",
    )


def _transforms(chapter: Any, transforms: TransformScores) -> None:
    text = (
        "Averaged over records and axes, the RMS error of the inverse Dower matrix differed from "
        "that of Kors’ regression by {dower}. {better} "
    )
    fitted = (np.nan, np.nan, np.nan)
    if (transforms.summary["transform"] == "fitted").any():
        fitted = _against_kors(transforms, "fitted", chapter.seed)
        text += (
            "A matrix fitted to the other subjects differed from Kors’ by {fitted}, so "
            + _sign(
                *fitted[1:],
                "a fit to so few people does harm. ",
                "a fit to one’s own population pays. ",
                "there is no clear gain in fitting one’s own. ",
            )
        )
    kors = transforms.summary[transforms.summary["transform"] == "kors"].set_index("axis")["r"]
    own = transforms.records.query("transform == 'kors'")
    chapter.text(
        text + "Kors’ weakest axis is {axis}, where the correlation fell to {worst:.2f} in the "
        "worst record.",
        dower=estimate(*_against_kors(transforms, "inverse_dower", chapter.seed), "+.1f", "µV"),
        better=_better_transform(transforms, chapter.seed),
        fitted=estimate(*fitted, "+.1f", "µV"),
        axis=kors.idxmin(),
        worst=own.loc[own["axis"] == kors.idxmin(), "r"].min(),
    )


def _classes(chapter: Any, rr: RrCheck) -> None:
    every, alone = rr.row(KUJALA), rr.row(KUJALA, "ectopic, isolated")
    if not every["present"]:
        chapter.text("The labelled records hold no ectopic beat for the rules to find.")
        return
    theirs, ours = rr.ectopics(KUJALA), rr.ectopics("default")
    gain = pooled_ratio(
        100 * (ours["found"] - theirs["found"]), ours["present"], ours["subject"], rr.seed
    )
    text, close, in_company = "", every["present"] - alone["present"], np.nan
    if alone["present"] and close:
        in_company = 100 * (every["found"] - alone["found"]) / close
        text = (
            f"In the {'simulated ' * rr.simulated}records with labels, Kujala’s rule found "
            "{alone:.0f} % of the isolated ectopics, and {close:.0f} % of those with another "
            "within two beats. "
        )
        if in_company < alone["se"]:
            text += "Frequent ectopics raise its thresholds until they hide themselves. "
    text += (
        "{held} The workbench’s rule found {ours} of the ectopics, which differs from Kujala’s by "
        "{gain}, and raised {false[0]:count false flag} against {false[1]:,d}."
        + " Since it was tuned on these records, expect less of it on others."
        * rr.tuned
    )
    chapter.text(
        text,
        alone=alone["se"],
        close=in_company,
        held=held_by(theirs["present"] - theirs["found"], "ectopics that Kujala’s rule missed"),
        ours=estimate_in(rr.row("default"), "se", ".1f", "%"),
        gain=estimate(*gain, "+.1f", "points"),
        false=[rr.row("default")["false"], every["false"]],
    )


def _effect(rr: RrCheck) -> Estimate:
    after = rr.correction.set_index("row").loc["after"]
    if len({record.subject for record in rr.records}) < FEWEST_SUBJECTS:
        return after["change"], np.nan, np.nan
    return after["change"], after["change_low"], after["change_high"]


def _correction(chapter: Any, rr: RrCheck) -> None:
    table, (change, low, high) = rr.correction.set_index("row"), _effect(rr)
    text = "Correction " + ("raised" if low > 0 else "changed")
    text += " the detection error rate by {change}; Kujala’s went from {was:.2f} to {is_:.2f} %. "
    moving = change - table.loc["unmoved", "change"]
    if moving > 0:
        text += (
            "Moving the ectopics added {moving:.2f} points, since a real beat that is moved out of "
            "the window counts as both missed and false. "
        )
    if table.loc["missed", "fp"]:
        text += "Of the {filled:count beat} filled in, {invented:,d} matched no missed beat. "
    if (
        rr.tuned
        and table.loc["before", "error_rate_low"] > table.loc["before", "published_error_rate"]
    ):
        text += (
            "The detector starts with more errors than it did for Kujala, since its settings are "
            "not tuned for each record here, so the rule has a more broken series to mend. "
        )
    chapter.text(
        text + "A corrected series is a series of rates and not of beats, which is why the "
        "templates are cut only where beats were found.",
        change=estimate(change, low, high, ".2f" if low > 0 else "+.2f", "points"),
        was=table.loc["before", "published_error_rate"],
        is_=table.loc["after", "published_error_rate"],
        moving=moving,
        filled=table.loc["missed", "tp"] + table.loc["missed", "fp"],
        invented=table.loc["missed", "fp"],
    )


def write_conclusion(
    chapter: Any, cohort: Cohort, transforms: TransformScores | None, rr: RrCheck | None
) -> None:
    """Answer the chapter's question."""
    wide, table = cohort.wide, cohort.playback
    if wide.empty:
        text = "The recorded rates are too close together to show how the beat changes with them."
    elif (shorter := (wide["qt_slope_high"] < 0).sum()) == len(wide):
        every = {1: "the one record", 2: "both records"}.get(shorter, "all {n} records")
        text = (
            f"QT shortens as the rate rises in {every} "
            "with a wide range of rates, so one template cannot stand for a heart at every rate."
        )
    else:
        text = f"QT clearly shortens in {shorter} of {{n:count record}} with a wide range of rates."
    played = table.groupby("record")["cause"].count() == 0
    if played.any():
        every = {1: "the library", 2: "both libraries"}.get(len(played), "all {total} libraries")
        text += f" The phantom plays {every if played.all() else '{played} of {total} libraries'}"
        text += ", with a correlation of {r:.2f} or more."
    if transforms:
        text += " " + _better_transform(transforms, chapter.seed)
    if rr and not rr.simulated and _effect(rr)[1] > 0:
        text += " Correcting the RR series adds detection errors, so it should give the rate only."
    chapter.conclusion(
        text,
        n=len(wide),
        played=played.sum(),
        total=len(played),
        r=np.floor(100 * table["r"].min()) / 100,
    )
