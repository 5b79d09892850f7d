"""The chapter's discussion and conclusion. Each sentence is chosen by the results."""

from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import count, held_by, joined, listing, number, say, sentence
from ecglib.phantom import VirtualRecorder, VirtualWristband
from ecglib.stages.device_validation import _verdict as verdicts
from ecglib.stages.device_validation._conclusions import reach, rough
from ecglib.stages.device_validation._conditions import worst_first
from ecglib.stages.device_validation._daniel import against_daniel, discuss_published
from ecglib.stages.device_validation._phrases import (
    amount,
    headings,
    leading,
    measure_name,
    measure_names,
    paired,
)
from ecglib.stages.device_validation._report_verdict import first_is_clear
from ecglib.stages.device_validation._subjects import FEWEST_SUBJECTS
from ecglib.stages.device_validation._validation import Validation
from ecglib.stages.device_validation._windows import EPOCH_RATE
from ecglib.stats import FEWEST_VALUES, Z_LIMITS
from ecglib.waves import INTERVALS

_MOST_DEVICES = 4
_NORMAL_TAIL = 8  # the percentage of a normal sum of squares that its largest 1 % hold
_HEAVY_TAIL = 25
_GUDB_STEP_MS = 4
_FEASIBLE_SUBJECTS = 500


def write_discussion(chapter: Any, found: Validation, *, delineator: Any = "default") -> None:
    """Answer the aim, argue from the results, and give the report's conclusion."""
    inputs, judged = found.inputs, found.judged
    order = found.ranking["device"] if len(found.ranking) else found.worst["device"].unique()
    devices = [device for device in order if judged["device"].eq(device).any()]
    if not devices:
        lack = "The data cannot say whether the device may stand in for the reference"
        chapter.text(
            f"{lack}, since no measure has both values and acceptance limits. How close is close "
            "enough depends on the use, and should be fixed before the next study."
        )
        chapter.conclusion(f"{lack}. That takes acceptance limits, fixed beforehand.")
        return
    best = judged[judged["device"] == devices[0]]
    if len(devices) > 1:
        say(chapter, _lead_over_second(found))
        for device in devices[:_MOST_DEVICES]:
            rows = judged[judged["device"] == device]
            say(chapter, *_answer(found, rows), *_by_condition(found, rows), *_clock(found, rows))
        say(chapter, *_concentration(found, best, named=True), *_causes(found, delineator))
    else:
        say(chapter, *_answer(found, best), _icc(found))
        say(chapter, *_by_condition(found, best), *_concentration(found, best), _blame(found))
        say(chapter, *_clock(found, best), *_causes(found, delineator))
    discuss_published(chapter, found)
    say(chapter, *_whom(found, devices[0]), *([] if inputs.virtual else _advice(found, best)))
    chapter.conclusion("{told}", told=joined(*_conclusion(found, best, len(devices))))


def _with(rows: pd.DataFrame, verdict: str) -> pd.DataFrame:
    return worst_first(rows[rows["verdict"] == verdict])


def _subject(found: Validation, rows: pd.DataFrame) -> str:
    """Name the device of these rows, in words that can open a sentence."""
    device = rows["device"].iloc[0]
    return "the device " * bool(device) + found.inputs.called(device)


def _answer(found: Validation, rows: pd.DataFrame) -> list[str]:
    """Say whether one device can stand in, and what decides that."""
    name = _subject(found, rows)
    failed, open_, passed = (_with(rows, verdict) for verdict in verdicts.JUDGED)
    if len(failed):
        first = leading(failed)
        first = failed.iloc[0] if first is None else first
        others = failed[failed["sd"].isna() & (failed.index != first.name)].head(1)
        return [
            f"{sentence(name)} cannot stand in for the reference at these limits.",
            *(_shortfall(found, row) for row in (first, *others.to_dict("records"))),
            f"It does pass on {measure_names(passed)}." * bool(len(passed)),
        ]
    if len(open_):
        few = open_[open_["reason"] == verdicts.FEW_VALUES]
        rest = open_.drop(few.index)
        beyond = rest.loc[np.array([_is_beyond(row) for row in rest.to_dict("records")], bool)]
        within = open_.drop([*few.index, *beyond.index])
        return [
            f"The data neither clear nor reject {name}: no measure fails, but not all pass.",
            f"The estimates for {measure_names(within)} are within the acceptance limits, and only "
            "their CIs reach beyond, so the study is too small to tell." * bool(len(within)),
            *(
                f"{_shortfall(found, row)} That would be a failure if more data bore it out."
                for row in beyond.head(1).to_dict("records")
            ),
            f"The same holds for {measure_names(beyond[1:])}." * (len(beyond) > 1),
            f"There are under {FEWEST_VALUES} values of {measure_names(few)}, too few for a pass."
            * bool(len(few)),
        ]
    told = [f"{sentence(name)} can stand in for the reference at these limits."]
    for row in paired(passed).head(1).to_dict("records") if len(passed) > 1 else ():
        told.append(
            f"It comes nearest to them on {measure_name(row)}, where a CI reaches "
            f"{100 * row['margin_used']:.0f} % of what is accepted."
        )
    return told


def _is_beyond(row: Any) -> bool:
    """Whether an estimate itself, and not only its CI, is beyond what is accepted."""
    return bool(
        row["reason"] == verdicts.LOW_YIELD
        or max(abs(row["lower"]), abs(row["upper"])) > row["accept_limits"]
        or abs(row["bias"]) > row["accept_bias"]
        or row["mape"] > row["accept_mape"]
        or row["bias"] < row["accept_at_least"]
        or row["bias"] > row["accept_at_most"]
    )


def _shortfall(found: Validation, row: Any) -> str:
    """Say in what way a measure is beyond its limits."""
    name, unit = measure_name(row), f" {row['unit']}" * (row["unit"] not in ("", "r"))
    bound = np.fmax(row["accept_at_least"], row["accept_at_most"])
    scattered = (row["upper"] - row["lower"]) / 2 > row["accept_limits"]
    if row["reason"] == verdicts.LOW_YIELD:
        text = f"it gives {name} for only {row['yield_percent']:.0f} % of the reference’s values"
    elif pd.notna(bound):
        side = "most" if pd.notna(row["accept_at_most"]) else "least"
        text = f"its score for {name} is {amount(row, 'bias')}, against at {side} {bound:g}{unit}"
    elif row["mape"] > row["accept_mape"]:
        text = (
            f"its MAPE for {name} is {row['mape']:.1f} %, against at most {row['accept_mape']:g} %"
        )
    elif abs(row["bias"]) > row["accept_bias"] and not scattered:
        text = (
            f"its bias for {name} is {amount(row, 'bias')}, against ±{row['accept_bias']:g}{unit}"
        )
        if pd.notna(row["accept_limits"]):
            text += "; the scatter alone would be accepted, so the fault is systematic"
    else:
        text = (
            f"its limits of agreement for {name} are {amount(row, 'lower', 'upper')}, against "
            f"±{row['accept_limits']:g}{unit}"
        )
        if scattered:
            text += "; that is scatter, which no correction of the bias would cure"
    places = [found.inputs.worded(row["condition"])]
    places += [f"lead {row['lead']}"] * bool(
        row["lead"] and "lead" in headings(found.results, lead="")
    )
    where = " and ".join(filter(None, places))
    return f"In {where}, {text}." if where else f"{sentence(text)}."


def _by_condition(found: Validation, rows: pd.DataFrame) -> list[str]:
    """Say how far one device's error depends on the condition."""
    if not len(split := found.conditions) or (first := leading(rows)) is None:
        return []
    split = found.inputs.with_words(split[split["device"] == first["device"]])
    key = EPOCH_RATE if split["measure"].eq(EPOCH_RATE).any() else first["measure"]
    each = split[split["measure"] == key].dropna(subset="mape").sort_values("mape")
    if len(each) < 2:
        return []
    low, high = each.iloc[0], each.iloc[-1]
    apart = low["mape_high"] < high["mape_low"]
    spec = ".2f" if low["mape"] < 1 else ".1f"
    return [
        f"The MAPE of {measure_name(low)} runs from {low['mape']:{spec}} % in {low['condition']} "
        f"to {high['mape']:{spec}} % in {high['condition']}"
        + (", so the condition matters." if apart else ", although these CIs overlap."),
        _sound_conditions(found, first["device"]),
    ]


def _sound_conditions(found: Validation, device: str) -> str:
    if not len(split := found.conditions):
        return ""
    judged = split[split["verdict"].isin(verdicts.JUDGED) & (split["device"] == device)]
    sound = judged["verdict"].eq(verdicts.PASS).groupby(judged["condition"], sort=False).all()
    names = found.inputs.worded(listing(sound.index[sound]))
    return f"Every measure passes in {names}." * bool(0 < sound.sum() < len(sound))


def _lead_over_second(found: Validation) -> str:
    first, second = found.ranking.head(2).to_dict("records")
    names = [found.inputs.called(row["device"]) for row in (first, second)]
    order = f"{names[0]} {'level with' if first['rank'] == second['rank'] else 'before'} {names[1]}"
    if not np.isfinite(first.get(f"{EPOCH_RATE}_mape_high", np.nan)):
        return f"The ranking puts {order}, but has no CI to say how surely."
    clear = first_is_clear(found)
    silent = first["yield_percent"] < second["yield_percent"] - 5
    return (
        f"The error of heart rate puts {order}"
        + (
            ", and its CI lies below every other."
            if clear
            else ", but the CIs overlap, so the order is open."
        )
        + " The first also gives a value less often, which may flatter it." * bool(silent)
    )


def _blame(found: Validation) -> str:
    """Say so if the gross errors of heart rate seem to be the reference's."""
    if not found.cohort or not (limit := getattr(found.limits.get(EPOCH_RATE), "limits", None)):
        return ""
    epochs = found.cohort.windows[found.cohort.windows["measure"] == EPOCH_RATE]
    rates = epochs[["reference", "test"]]
    usual = rates.groupby(epochs["pair"]).transform(
        lambda rate: rate.rolling(5, center=True, min_periods=1).median()
    )
    strays = (rates - usual).abs()[(rates["test"] - rates["reference"]).abs() > limit]
    theirs = int((strays["reference"] > strays["test"] + limit / 2).sum())
    return (
        f"In {theirs} of the {len(strays)} epochs that differ by over {limit:g} bpm, it is the "
        "reference that leaps away from the epochs around it, so part of the error may be its own."
    ) * (theirs > max(2, len(strays) / 2))


def _concentration(found: Validation, rows: pd.DataFrame, *, named: bool = False) -> list[str]:
    """Say whether a few subjects or a few gross errors make up the leading measure's scatter."""
    if (first := leading(rows)) is None or first["form"] == "ratio":
        return []
    row = found.results.loc[first.name]
    values = found.values_of(row)
    differences = values["test"] - values["reference"]
    squares = (differences - differences.mean()) ** 2
    if not row["sd"] > 1e-9:
        return []
    what = f"squared scatter of {measure_name(row)}"
    what += f" for {found.inputs.called(row['device'])}" * named
    who = values["subject"].map(
        lambda name: str(name).removeprefix("subject_" * bool(found.inputs.database))
    )
    told = [held_by(squares.groupby(who).sum(), what, found.inputs.noun.removeprefix("simulated "))]
    if told[0] and found.inputs.daniel:
        worst = squares.groupby(who).sum().idxmax()
        (about,) = (record.info() for record in found.inputs.records if record.name == worst)
        told.append(f"Signal {worst} simulates {about['rhythm']}.")
    tail, peak = (100 * squares.nlargest(n).sum() / squares.sum() for n in (len(squares) // 100, 1))
    if len(squares) >= 200 and tail > _HEAVY_TAIL:
        what = "that scatter" if told[0] else f"the {what}"
        told += [
            f"A single one of the {len(squares):,} differences holds {peak:.0f} % of {what}."
            if peak > 50
            else f"The largest 1 % of the differences hold {tail:.0f} % of {what}, where a normal "
            f"distribution would give {_NORMAL_TAIL} %.",
            "The limits of agreement therefore reflect rare gross errors, and are only "
            "approximate: the central 95 % of the differences span "
            f"{amount(row, 'percentile_lower', 'percentile_upper')}.",
        ]
    return told


def _icc(found: Validation) -> str:
    rows = found.overall[found.overall["verdict"].isin(verdicts.JUDGED)].dropna(subset="icc")
    if len(wide := rows[rows["icc_warning"] == "wide range"]):
        return (
            f"The ICC is 0.9 or more for {measure_names(wide)} despite the failure, because the "
            "values range widely. It should not be read as agreement."
        )
    narrow = rows[(rows["icc_warning"] == "narrow range") & (rows["icc"] < 0.9)]
    return (
        f"The ICC is below 0.9 for {measure_names(narrow)}, but the values vary so little that "
        "even small differences hold it down."
    ) * bool(len(narrow))


def _clock(found: Validation, rows: pd.DataFrame) -> list[str]:
    """Say what the drift does to RR, and for a virtual clock whether it was recovered."""
    device, inputs = rows["device"].iloc[0], found.inputs
    rr = found.spread[(found.spread["device"] == device) & (found.spread["measure"] == "rr_ms")]
    if not found.cohort or not len(rr := rr.dropna(subset="clock_bias")):
        return []
    row, pairs = rr.iloc[0], found.cohort.pairs[found.cohort.pairs["device"] == device]
    drift = pairs["drift_ppm"].median()
    if not ((pairs["drift_low"] > 0) | (pairs["drift_high"] < 0)).mean() > 0.5:
        return [f"The clock of {inputs.called(device)} shows no clear drift."]
    planted = ""
    if inputs.virtual and isinstance(test := inputs.pairs[0].test_recorder, VirtualRecorder):
        theirs = getattr(inputs.pairs[0].reference_recorder, "drift_ppm", 0)
        true = (test.drift_ppm - theirs) / (1 + theirs / 1e6)
        planted = f", where the settings give {number(true * np.sign(drift), ',.0f')} ppm"
    pace = f"{abs(drift) / 1e4:.1f} %" if abs(drift) >= 5000 else f"{abs(drift):,.0f} ppm"
    return [
        f"The clock of {inputs.called(device)} ran {pace} {'faster' if drift > 0 else 'slower'} "
        f"than the reference’s{' at the median' * (len(pairs) > 1)}{planted}.",
        f"That alone would give RR a bias of {amount(row, 'clock_bias')}, and the bias found is "
        f"{amount(row, 'bias')}.",
    ]


def _causes(found: Validation, delineator: Any) -> list[str]:
    """Explain the scatter, as far as what is known of the devices allows."""
    inputs, cohort, told = found.inputs, found.cohort, []
    rows = paired(found.overall).drop_duplicates("measure").set_index("measure", drop=False)
    halves = (rows["upper"] - rows["lower"]) / 2
    test = inputs.pairs[0].test_recorder if inputs.virtual else None
    if isinstance(test, VirtualWristband) and test.jitter_ms and "rr_ms" in rows.index:
        told.append(
            f"An interval has two ends, so a jitter of {test.jitter_ms:g} ms alone predicts limits "
            f"of ±{Z_LIMITS * 2**0.5 * test.jitter_ms:.0f} ms for RR, and "
            f"±{halves['rr_ms']:.0f} ms were found."
        )
        told.append("Beats in its time of silence count as missed." * bool(test.dropout_s))
    elif cohort and cohort.pairs["optical"].any():
        told.append(
            "An optical sensor times the pulse and not the heartbeat, so its intervals and "
            "variability also hold changes in the pulse’s travel time."
        )
    if inputs.database and len(found.conditions):
        rr = inputs.with_words(found.conditions.query("measure == 'rr_ms'")).dropna(subset="sd")
        told += [
            f"Both devices’ peaks are marked in whole samples of {_GUDB_STEP_MS} ms. That rounding "
            f"alone gives RR limits of ±{Z_LIMITS * _GUDB_STEP_MS / 3**0.5:.1f} ms, against "
            f"±{Z_LIMITS * row['sd']:.1f} ms found in {row['condition']}, the best condition."
            for row in rr.nsmallest(1, "sd").to_dict("records")
        ]
    waves = halves[halves.index.isin(INTERVALS) & (halves.index != "rr_ms")]
    if cohort and len(waves) > 1 and "rr_ms" in rows.index:
        told.append(
            f"{'In their worst leads, the' if cohort.leads['lead'].nunique() > 1 else 'The'} "
            f"limits of RR lie {halves['rr_ms']:.1f} ms to each side of its bias, and those of "
            f"the wave intervals {waves.min():.1f} to {waves.max():.1f} ms, with "
            f"{measure_name(rows.loc[waves.idxmax()])} the widest. These include the delineator’s "
            "own scatter, since a little noise can move the boundary of a shallow wave."
        )
        if delineator == "default" and any(record.simulated for record in inputs.records):
            told.append(
                "The delineator was trained on the phantom’s hearts, which flatters these figures."
            )
    if getattr(test, "lowpass_hz", None) and "r_amplitude_mv" in rows.index:
        row = rows.loc["r_amplitude_mv"]
        told.append(
            f"R amplitude has a bias of {amount(row, 'bias')} in lead {row['lead']}, as is to be "
            "expected when a low-pass rounds the peaks." * bool(row["bias_high"] < 0)
        )
    return told


def _whom(found: Validation, device: str) -> list[str]:
    if found.inputs.virtual:
        return [
            "Since the device is virtual, these results test the method of validation, and say "
            "nothing of any real device."
        ]
    if found.subjects == 1:
        return [
            "All data come from one subject. They cannot show how the bias varies between people, "
            "so they validate nothing for anyone else."
        ]
    rows = found.results[found.results["device"] == device]
    return reach(rows.assign(label=list(map(measure_name, rows.to_dict("records"))))) or [
        f"With fewer than {FEWEST_SUBJECTS} subjects, the verdict speaks for them alone."
    ]


def _advice(found: Validation, rows: pd.DataFrame) -> list[str]:
    """Say what to do next with the best device."""
    failed, open_ = _with(rows, verdicts.FAIL), _with(rows, verdicts.INCONCLUSIVE)
    if len(failed):
        return [
            "More of the same data would be unlikely to turn a failure into a pass. A device "
            "that fails needs improving, or a narrower use with limits that are fixed beforehand."
        ]
    needed = open_.set_index("measure", drop=False).dropna(subset="subjects_needed")
    near = needed["subjects_needed"] > _FEASIBLE_SUBJECTS
    told = []
    if len(sizes := needed.loc[~near, "subjects_needed"]):
        span = " to ".join(dict.fromkeys(map(rough, (sizes.min(), sizes.max()))))
        told.append(
            f"If the estimates are the truth, it would take about {span} subjects to settle "
            f"{'each of ' * (len(sizes) > 1)}{measure_names(needed[~near])}, with a chance of "
            "80 %."
        )
    if near.any():
        told.append(
            f"No study of under {_FEASIBLE_SUBJECTS} subjects is likely to settle "
            f"{measure_names(needed[near])}."
        )
    if len(open_) and not told:
        told.append("The next step is to record more subjects, for longer.")
    if found.loose:
        told.append("A study for a particular use should first fix limits that suit it.")
    return told


def _conclusion(found: Validation, rows: pd.DataFrame, devices: int) -> list[str]:
    """Answer the question for the best device."""
    name, device = sentence(_subject(found, rows)), rows["device"].iloc[0]
    failed, open_ = _with(rows, verdicts.FAIL), _with(rows, verdicts.INCONCLUSIVE)
    told = []
    if devices > 1:
        doubt = ", though not beyond doubt" * (not first_is_clear(found))
        told, name = [f"{name} ranks first of the {devices}{doubt}."], "It"
    short = failed if len(failed) else open_
    which = measure_names(short) if len(short) <= 4 else f"{len(short)} of {len(rows)} measures"
    if len(failed):
        told.append(f"{name} cannot replace the reference, since it fails on {which}.")
    elif len(open_):
        told.append(f"{name} fails on nothing, but the data cannot clear it on {which}.")
    else:
        told.append(f"{name} agrees closely enough with the reference on every measure judged.")
    if found.inputs.virtual:
        return [
            *told,
            against_daniel(found),
            "This tests the method of validation, and no real device.",
        ]
    basis = f"This rests on {count(found.subjects, 'subject')}, and on the limits that were chosen."
    return [*told, _sound_conditions(found, device), basis]
