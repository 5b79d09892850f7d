"""The chapter's discussion and conclusion, argued from the results of both parts."""

from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import (
    count,
    detector_named,
    held_by,
    joined,
    listing,
    number,
    p_value,
    say,
    sentence,
)
from ecglib.beats import DETECTORS, OURS
from ecglib.stages.motion_artefacts._printing import own_first
from ecglib.stages.motion_artefacts.movement._cancellation_scores import BEFORE
from ecglib.stages.motion_artefacts.movement._cohort import MovementStudy
from ecglib.stages.motion_artefacts.movement._report import in_words, snr_kind
from ecglib.stages.motion_artefacts.noise_stress._cohort import NoiseStress
from ecglib.stages.motion_artefacts.noise_stress._per_record import CLEAN, THESIS_SNR_DB
from ecglib.stages.motion_artefacts.noise_stress._report_pyysing import beside_published
from ecglib.stages.motion_artefacts.noise_stress._summary import StressTest, decibels

_CHANCE = 0.05
_USEFUL_DB = 1.0
_USEFUL_AUC, _SAME_AUC = 0.7, 0.02
_PYYSING_MISSED, _PYYSING_FALSE, _PYYSING_BEATS = 38, 92, 3 * 87  # table 8, over three leads


def write_discussion(chapter: Any, test: StressTest | None, study: MovementStudy | None) -> None:
    """Argue from the results of each part that is switched on, and answer the question."""
    if test:
        say(chapter, *_tolerance(test), _lead(test), *_where_errors_lie(test))
        say(chapter, _other_noise(test))
        say(chapter, *_beside_pyysing(test))
        say(chapter, _variability(test), _exclusion(test))
    if study:
        say(chapter, *_errors_in_movement(study), *_cancelling(study))
        say(chapter, *_rating(study))
    if test:
        chapter.simulated = test.simulated
        chapter.conclusion("{text}", text=_stress_conclusion(test))
    if study:
        chapter.simulated = study.simulated
        chapter.conclusion("{text}", text=_sensor_conclusion(study))


def _featured(test: StressTest) -> tuple[str, NoiseStress]:
    """Return the user's detector with all records, or else the best with those compared."""
    if test.own:
        return test.own[0], test.everything
    return test.ranking["detector"].iloc[0], test.stress


def _verdicts(test: StressTest, stress: NoiseStress, detector: str) -> pd.Series:
    table = stress.judged(test.f1_limit)
    return table[table["detector"] == detector].set_index("snr_db")["verdict"]


def _bears(test: StressTest) -> str:
    """Say how much noise the featured detector is shown to bear, and how much it cannot."""
    name, stress = _featured(test)
    verdicts, limit = _verdicts(test, stress, name), f"an F1 of {test.f1_limit:g} %"
    passed = verdicts.index[(verdicts == "pass").cummin()]
    failed = verdicts.index[(verdicts == "fail")[::-1].cummin()[::-1]]
    who, rule = sentence(detector_named(name)), f" ({test.rule})"
    if len(failed) == len(verdicts):
        return f"{who} falls short of {limit} even without added noise."
    if len(passed) > 1:
        text = f"{who} is shown to keep {limit} down to {decibels(passed[-1])}{rule}"
        return text + (f", and to lose it at {decibels(failed[0])}." if len(failed) else ".")
    if len(failed):
        return (
            f"{who} is shown to fall short of {limit} at {decibels(failed[0])}{rule}, and how much "
            "noise it can bear remains open."
        )
    return (
        f"The data do not settle how much noise {detector_named(name)} can bear and keep {limit}."
    )


def _tolerance(test: StressTest) -> list[str]:
    scores = test.at_reference(test.stress)
    groups = {word: list(own.index) for word, own in scores.groupby("verdict")}
    told = {"pass": "a pass for", "fail": "a failure for", "inconclusive": "inconclusive for"}
    parts = [
        f"{words} {listing(map(detector_named, groups[word]))}"
        for word, words in told.items()
        if word in groups
    ]
    where = f"At {test.level}" + f" on the {test.test_set}" * test.narrowed
    texts = [f"{where}, the result against the limit on F1 is {'; '.join(parts)}."]
    if scores["f1_low"].isna().all():
        texts.append("One subject gives no interval, and says nothing about other people.")
    elif "inconclusive" in groups:
        texts.append(
            "An inconclusive result is no failure: it takes more subjects to tell on which side of "
            "the limit the detector lies."
        )
    return texts


def _lead(test: StressTest) -> str:
    """Compare the user's detector, or else the best, with the best of the others."""
    if len(f1 := test.at_reference(test.stress)["f1"].dropna()) < 2:
        return ""
    name = next((own for own in test.own if own in f1), f1.index[0])
    rival = f1.drop(name).index[0]
    gap, p = f1[name] - f1[rival], test.stress.difference_p(name, rival)
    if abs(gap) < 0.005:
        return f"{sentence(detector_named(name))} is level with {detector_named(rival)}."
    verb = "leads" if gap > 0 else "trails"
    text = f"{sentence(detector_named(name))} {verb} {detector_named(rival)} by "
    text += f"{abs(gap):.2f} points" + f" on the {test.test_set}" * test.narrowed
    if np.isnan(p):
        return f"{text}."
    stated = p_value(p, named=True)
    return f"{text}, which {'is more than' if p < _CHANCE else 'may be'} chance ({stated})."


def _fails_in_other_noise(test: StressTest) -> bool:
    """Tell whether the default detector fails the limit in the simulated noise alone."""
    if (trial := test.in_unseen_noise) is None:
        return False
    here, there = (test.at_reference(each).loc[OURS, "verdict"] for each in (test.stress, trial))
    return there == "fail" and here != "fail"


def _other_noise(test: StressTest) -> str:
    """Ask whether the default detector owes its score to having met the noise."""
    if (trial := test.in_unseen_noise) is None:
        return ""
    recorded, simulated = (test.at_reference(each)["f1"] for each in (test.stress, trial))
    text = (
        "The workbench’s detector has met this noise recording in training, so its figures here "
        "are likely to be too good."
    )
    if len(simulated) > 1:
        rival = simulated.drop(OURS).index[0]
        gap, clear = simulated[OURS] - simulated[rival], trial.difference_p(OURS, rival) < _CHANCE
        if not clear:
            text += f" In the simulated noise it cannot be told apart from {detector_named(rival)}."
        elif gap > 0:
            text += (
                f" But it leads by {gap:.2f} points in the simulated noise, so it does not owe its "
                "place to that recording alone."
            )
        else:
            text += (
                f" In the simulated noise it trails {detector_named(rival)} by {-gap:.2f} points."
            )
    if _fails_in_other_noise(test):
        text += " It fails the limit there, so the SNR that it can bear depends on the noise."
    lower = (simulated < recorded[simulated.index]).sum()
    return (
        f"{text} The two noises differ in spectrum, and {lower} of "
        f"{count(len(simulated), 'detector')} scored lower in the simulated one, so the gap "
        "between the two figures does not measure the effect of training."
    )


def _where_errors_lie(test: StressTest) -> list[str]:
    def few(detector: str, stress: NoiseStress) -> str:
        own = stress.counts(detector).set_index("record")
        return held_by(own["fn"] + own["fp"], f"errors of {detector_named(detector)}")

    name, stress = _featured(test)
    texts = [few(name, stress)]
    if others := [d for d in stress.detectors if d != name and few(d, test.stress)]:
        texts.append(
            f"Three records or fewer {'also ' * bool(texts[0])}hold most of the errors of "
            f"{listing(map(detector_named, others))}."
        )
    if any(texts):
        texts.append("Such a pooled score depends much on who was recorded.")
    return texts


def _beside_pyysing(test: StressTest) -> list[str]:
    if (trial := test.as_pyysing) is None:
        return []
    findings, texts = test.findings, []
    claims = {
        "precision_verdict": "Pyysing’s finding that noise costs more PPV than sensitivity",
        "ventricular_verdict": "The finding that ventricular beats are missed most",
    }
    if (findings[list(claims)] == "not testable").all(axis=None):
        return ["There were too few errors to test Pyysing’s findings."]
    for column, claim in claims.items():
        verdicts = findings[column]
        if not (tested := (verdicts != "not testable").sum()):
            texts.append(f"{claim} cannot be tested on these data.")
            continue
        holds, sure = verdicts.str.startswith("holds").sum(), (verdicts == "holds").sum()
        text = f"{claim} recurs for {holds} of {count(tested, 'detector')}"
        if not holds:
            text = f"{claim} recurs for no detector"
        else:
            text += (
                f", and beyond chance for {sure or 'none'}" if sure < holds else ", beyond chance"
            )
        against = findings.loc[verdicts == "fails", "detector"]
        texts.append(
            text
            + (
                f"; it is refuted for {listing(map(detector_named, against))}."
                if len(against)
                else "."
            )
        )
    pairs = beside_published(trial)
    if test.like_pyysing and len(pairs):
        gaps = (pairs["here"] - pairs["published"]).abs()
        gaps = gaps.groupby([pairs["detector"], pairs["snr_db"]]).mean().unstack()
        noisy, clean = gaps[THESIS_SNR_DB], gaps[CLEAN]
        ends = dict.fromkeys([noisy.idxmin(), noisy.idxmax()])
        texts.append(
            "In noise, the shares of each type missed differ from Pyysing’s by a mean of "
            + listing(f"{noisy[name]:.1f} points for {detector_named(name)}" for name in ends)
            + f". Without added noise the difference is already {clean[noisy.idxmax()]:.1f}"
            + " for the latter" * (len(ends) > 1)
            + ". That part cannot come from the SNR, but only from the implementation, or from "
            "which records, leads and minutes were scored."
        )
    return texts


def _variability(test: StressTest) -> str:
    name, stress = _featured(test)
    rhythm = stress.rhythm().set_index(["detector", "snr_db"]).loc[name]
    level, errors = stress.snrs_db[-1], rhythm["rmssd_error_ms"]
    if not abs(errors[level]) >= abs(errors[CLEAN]) + 5:
        return ""
    return (
        "One false or missed beat distorts the RR intervals around it, and RMSSD squares such "
        f"jumps. With {detector_named(name)}, its median error grew from "
        f"{number(errors[CLEAN], '.0f')} ms as recorded to {number(errors[level], '.0f')} ms at "
        f"{decibels(level)}. Variability should therefore not be taken from uncorrected beats in "
        "such noise."
    )


def _quality_row(test: StressTest) -> pd.Series | None:
    if not test.unseen.measured:
        return None
    row = test.prediction.set_index("detector").loc[_featured(test)[0]]
    return row if np.isfinite(row["quality"]) else None


def _index_works(row: pd.Series | None) -> bool:
    return row is not None and row["quality"] >= _USEFUL_AUC and row["quality_low"] > 0.5


def _exclusion(test: StressTest) -> str:
    if (row := _quality_row(test)) is None:
        return ""
    text = (
        f"Setting the poor windows aside would remove {row['errors_excluded_percent']:.0f} % of "
        f"the errors of {detector_named(_featured(test)[0])}, for "
        f"{row['excluded_percent']:.0f} % of the time."
    )
    if _index_works(row):
        return (
            f"{text} A study of moving people should therefore rate the signal first, and report "
            "how much it left out."
        )
    return f"{text} These data do not show that the index is a reliable guide to its errors."


def _errors_in_movement(study: MovementStudy) -> list[str]:
    if (errors := study.errors()).empty:
        return []
    before = errors[errors["canceller"] == BEFORE]
    detectors = own_first(list(before["detector"].unique()))
    # Without a detector of the user's, take the one that Pyysing counted with, or else all.
    chosen = [name for name in detectors if name not in DETECTORS or name == "pantompkins1985"][:1]
    own = before[before["detector"].isin(chosen or detectors)]
    who = (
        detector_named((chosen or detectors)[0])
        if chosen or len(detectors) == 1
        else "the detectors"
    )
    missed, false = own["fn"].sum(), own["fp"].sum()
    if not missed + false:
        return [f"During movement, {who} made no error."]
    scale, theirs = 100 / max(own["beats"].sum(), 1), 100 / _PYYSING_BEATS
    texts = [
        f"For every 100 beats during movement, {who} missed {scale * missed:.1f} and added "
        f"{scale * false:.1f} false ones. In Pyysing’s one volunteer, Pan–Tompkins missed "
        f"{theirs * _PYYSING_MISSED:.1f} and added {theirs * _PYYSING_FALSE:.1f}.",
        held_by(study.errors_by_record(chosen[0]), noun="recording") if chosen else "",
    ]
    sums = own.assign(wrong=own["fn"] + own["fp"]).groupby("lead")[["wrong", "beats"]].sum()
    rate = (100 * sums["wrong"] / sums["beats"].where(sums["beats"] > 0)).dropna().round()
    if rate.nunique() > 1:
        texts.append(
            f"Here the errors ranged from {rate.min():.0f} per 100 beats in lead {rate.idxmin()} "
            f"to {rate.max():.0f} in lead {rate.idxmax()}"
            + (", so the choice of lead matters." if rate.max() >= 2 * rate.min() else ".")
        )
    return texts


def _net_gains(study: MovementStudy) -> pd.Series:
    """Return by movement what RLS gains beyond its control, in dB."""
    gains = study.gains().query("canceller == 'rls'").set_index("movement")
    return (gains["gain_db"] - gains["control_gain_db"].clip(lower=0)).dropna().rename(in_words)


def _quoted(movements: pd.Index) -> str:
    return listing(f"‘{name}’" for name in movements)


def _cancelling(study: MovementStudy) -> list[str]:
    net = _net_gains(study)
    helped, others = net.index[net >= _USEFUL_DB], net.index[net < _USEFUL_DB]
    if not len(helped):
        return [
            f"Cancelling gained less than {_USEFUL_DB:g} dB over its control in every movement. "
            "Either there was little artefact, or the sensors did not see its cause, or their "
            "clocks were not aligned."
        ]
    where = f" in {_quoted(helped)}" * (len(net) > 1)
    texts = [f"Cancelling beat its control by at least {_USEFUL_DB:g} dB{where}."]
    if len(others):
        texts.append(
            f"It did not in {_quoted(others)}: a canceller removes only artefact that the sensors "
            "can predict."
        )
    f1 = study.detection().pivot(index="detector", columns="canceller", values="f1").dropna()
    if len(f1):
        change = f1["rls"] - f1[BEFORE]
        texts.append(
            f"F1 rose for {(change > 0).sum()} of {count(len(f1), 'detector')}"
            + f" and fell for {(change < 0).sum()}" * bool((change < 0).any())
            + f", and the lowest was then {f1['rls'].min():.1f} %."
        )
    return texts


def _windows(further: int) -> str:
    return count(further, "further window") if further else "no further window"


def _rating(study: MovementStudy) -> list[str]:
    rating = study.rating().set_index("kind")
    added = rating[["with_sensors", "with_unrelated"]].sub(rating["alone"], axis=0)
    if study.has_truth and (heavy := rating.loc["heavy"])["windows"]:
        texts = [
            f"Of {count(heavy['windows'], 'window')} with a true SNR under 5 dB, the ECG alone "
            f"let {heavy['windows'] - heavy['alone']} pass as usable, and with the sensors "
            f"{heavy['windows'] - heavy['with_sensors']} passed. They rejected "
            f"{_windows(added.loc['light', 'with_sensors'])} of higher SNR."
        ]
    else:
        texts = [
            f"The sensors made {_windows(added.loc['all', 'with_sensors'])} poor."
            + " Without the true ECG, it is unknown whether they were right."
            * (not study.has_truth and bool(added.loc["all", "with_sensors"]))
        ]
    harm = added.loc["all", "with_unrelated"] + added["with_sensors"].get("clean", 0)
    controls = "Unrelated sensors" + " and movement without artefact" * study.has_truth
    texts.append(f"{controls} made {_windows(harm)} poor.")
    if len(areas := study.error_prediction().dropna()):
        change = (areas["with_sensors"] - areas["alone"]).mean()
        outcome = "better" if change >= _SAME_AUC else "worse" if change <= -_SAME_AUC else ""
        texts.append(
            f"With the sensors, the index told detection errors {outcome}."
            if outcome
            else "The sensors hardly changed how well the index tells detection errors, so they "
            "are of use to it only where the shape of the waves matters."
        )
    if study.has_truth:
        texts.append(
            "All of this rests on the phantom’s model of the artefact, and has yet to be shown on "
            "people."
        )
    return texts


def _stress_conclusion(test: StressTest) -> str:
    text = _bears(test)
    if _featured(test)[0] == OURS and (test.met_noise or not test.stress.held_out):
        known = "a channel of this noise" if test.met_noise else "data like these"
        text = f"{text[:-1]}; its training on {known} favours it."
        if _fails_in_other_noise(test):
            level = decibels(test.stress.reference_db)
            text = f"{text[:-1]}, and in simulated noise it falls short at {level}."
    row = _quality_row(test)
    found = row is not None and _index_works(row) and row["errors_excluded_percent"] > 50
    return joined(
        text, "Most of its errors lie in windows that the quality index rejects." * bool(found)
    )


def _sensor_conclusion(study: MovementStudy) -> str:
    net, kind = _net_gains(study), snr_kind(study)
    where = "In simulated movement" if study.simulated else "In these recordings"
    if not (helped := (net >= _USEFUL_DB).sum()):
        return f"{where}, inertial sensors did not usefully raise the {kind}."
    share = f" in {helped} of {len(net)} movements" * (len(net) > 1)
    return f"{where}, inertial sensors cancelled part of the artefact{share}."
