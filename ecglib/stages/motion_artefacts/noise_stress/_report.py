"""The stress test's results: detection, what follows from its errors, and signal quality."""

from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import count, detector_named, estimate_in, joined, number, sentence
from ecglib.beats import OURS, value_prefixes
from ecglib.stages.motion_artefacts._printing import (
    DETECTOR,
    Draw,
    if_studied,
    numeric,
    print_table,
    save_tables,
)
from ecglib.stages.motion_artefacts.noise_stress._summary import StressTest, decibels

_AGAINST_LIMIT = {
    "pass": "passes",
    "fail": "fails",
    "inconclusive": "is inconclusive against",
}
_REPEAT = (
    "The training of the workbench’s detector used this noise record, so one SNR is repeated with "
    "simulated noise of the same kind."
)
_INDICES = {
    "kurtosis": "Kurtosis",
    "spectral_ratio": "Spectral ratio",
    "agreement": "Agreement",
    "correlation": "Template",
    "confidence": "Confidence",
}


@if_studied
def write_detection(chapter: Any, test: StressTest, *, draw: Draw) -> None:
    """Give each detector's score at one SNR, and its spread over the records at all."""
    stress = test.stress
    save_tables(chapter, per_record=stress.per_record, scores=stress.judged(test.f1_limit))
    chapter.text(
        "### Detection in noise\n\n{basis} @tbl:at_reference gives the scores at one SNR, and "
        "@fig:boxes shows how Se and PPV spread over the records at each.",
        basis=joined(_basis(test), _REPEAT * bool(test.in_unseen_noise)),
    )
    for name in test.own:
        chapter.headline("{text}", text=_own_result(test, name))
    if test.own != [*stress.detectors] or len(test.own) > 1:
        chapter.finding("{text}", text=_best_result(test))
    _write_reference_table(chapter, test)
    chapter.figure(
        "boxes",
        draw(stress),
        "Sensitivity and PPV of {records}: median, quartiles and range. The scale is logarithmic "
        "in the distance from 100 %. SNR: {rule}.",
        records=test.test_set,
        rule=test.rule,
    )
    _keep_values(chapter, test)


def _basis(test: StressTest) -> str:
    stress, first = test.stress, test.stress.detectors[0]
    beats = count(stress.counts(first)[["tp", "fn"]].to_numpy().sum(), "beat")
    if test.narrowed:
        seen = len(stress.records) - len(stress.compared)
        return (
            f"The workbench’s detector was trained on {seen} of the {len(stress.records)} records. "
            f"The detectors are therefore compared on the other {len(stress.compared)} ({beats}), "
            "and scores on all records are given beside that."
        )
    scored = f"The scores are from {test.test_set} ({beats})."
    leads = OURS in test.at_reference(stress).index[:2] or test.in_unseen_noise
    return joined(scored, "" if leads else _trained_on_records(test))  # else the finding says it


def _trained_on_records(test: StressTest) -> str:
    if OURS not in test.stress.detectors or test.stress.held_out:
        return ""
    source = "their simulator" if all(r.simulated for r in test.records) else "these records"
    return f"The workbench’s detector was trained on {source}, which favours it."


def _own_result(test: StressTest, name: str) -> str:
    row, total = test.at_reference(test.everything).loc[name], len(test.everything.records)
    text = (
        f"{sentence(detector_named(name))} reached an F1 of "
        f"{estimate_in(row, 'f1', '.2f', '%')} on "
        f"{count(total, test.noun)} in {test.noise} at {test.level}, which "
        f"{_AGAINST_LIMIT[row['verdict']]} the limit of {test.f1_limit:g} %."
    )
    if test.narrowed:
        text += (
            f" On the {len(test.stress.compared)} that the workbench’s detector was not trained "
            f"on, it reached {test.at_reference(test.stress).loc[name, 'f1']:.2f} %."
        )
    return text


def _best_result(test: StressTest) -> str:
    """Word the comparison of detectors, with what flatters ours beside its figure."""
    recorded, trial = test.at_reference(test.stress), test.in_unseen_noise
    scores = test.at_reference(trial) if trial else recorded
    first = OURS if trial else scores.index[0]
    noise = "simulated noise that its training never used" if trial else test.noise
    text = (
        f"On {test.test_set} at {test.level}, {detector_named(first)} reached an F1 of "
        f"{estimate_in(scores.loc[first], 'f1', '.2f', '%')} in {noise}"
    )
    for _, rival in scores.drop(first).head(1).iterrows():
        text += f", against {rival['f1']:.2f} % for {detector_named(rival['detector'])}"
        text += ", the best of the others" * (len(scores) > 2)
    text += "."
    known = "that very noise" if test.stress.noise_seen else "that recording’s other channel"
    if trial:
        text += (
            f" In {test.noise} it reached {recorded.loc[OURS, 'f1']:.2f} %, but it was trained "
            f"on {known}."
        )
    elif OURS not in scores.index[:2]:
        return text
    elif test.met_noise:
        text += f" The workbench’s detector has met this noise, being trained on {known}."
    return joined(text, _trained_on_records(test))


def _with_interval(table: pd.DataFrame, name: str) -> pd.Series:
    texts = [estimate_in(row, name, ".2f", level="") for row in table.to_dict("records")]
    return pd.Series(texts, table.index).where(table[name].notna())


def _heading(name: str, lower_ends: pd.Series) -> str:
    return name + " (95 % CI)" * bool(lower_ends.notna().any())


def _write_reference_table(chapter: Any, test: StressTest) -> None:
    table, total = test.at_reference(test.stress), len(test.stress.records)
    shown = {"f1_text": _with_interval(table, "f1")}
    columns = DETECTOR | {"fn": ("Missed", ",d"), "fp": ("False", ",d")}
    columns |= numeric("f1_text", _heading("F1", table["f1_low"]))
    caption = "Detection at {level} in {noise}, pooled over {records}. F1 is in percent."
    if test.narrowed:
        table = table.assign(all_f1=test.at_reference(test.everything)["f1"])
        columns["all_f1"] = (f"F1, all {total} records", ".2f")
        caption += " All records include those that the workbench’s detector was trained on."
    if test.in_unseen_noise:
        trial = test.at_reference(test.in_unseen_noise)
        table = table.join(trial[["f1", "f1_low", "f1_high"]].add_prefix("unseen_noise_"))
        shown["trial_text"] = _with_interval(trial, "f1")
        columns |= numeric("trial_text", "F1, simulated noise")
        caption += (
            " That detector" if test.narrowed else " The workbench’s detector"
        ) + " was trained on a channel of this noise record, but never on the simulated noise."
    print_table(
        chapter,
        "at_reference",
        table,
        caption + "{seeding}",
        columns,
        table.assign(**shown),
        level=test.level,
        noise=test.noise,
        records=test.test_set,
        seeding=chapter.seeding(test.records),
    )


def _keep_values(chapter: Any, test: StressTest) -> None:
    """Keep each detector's figures on all records, and after `unseen_` on the unseen ones."""
    chapter.value("best_f1", test.ranking["f1_mean"].iloc[0], ".2f")
    figures: dict[str, pd.Series] = {}
    sets = {"": test.everything} | ({"unseen_": test.unseen} if test.unseen.held_out else {})
    for start, stress in sets.items():
        ranking = test.ranking if stress is test.stress else stress.ranking()
        scores = test.at_reference(stress)[["se", "ppv", "f1", "f1_low", "f1_high"]]
        scores = scores.join(ranking.set_index("detector")[["f1_clean", "f1_lowest", "f1_mean"]])
        figures |= dict(scores.add_prefix(start).items())
    if test.in_unseen_noise:
        figures["simulated_noise_f1"] = test.at_reference(test.in_unseen_noise)["f1"]
    prefixes = value_prefixes(test.stress.detectors, figures, taken=["best_f1"])
    for detector, prefix in prefixes.items():
        for figure, values in figures.items():
            chapter.value(f"{prefix}_{figure}", values[detector], ".2f")


@if_studied
def write_ranking(chapter: Any, test: StressTest, *, draw: Draw) -> None:
    """Rank the detectors over all SNRs, and judge each against the limit on F1."""
    ranking, lowest = test.ranking, decibels(test.stress.snrs_db[-1])
    chapter.text(
        "@tbl:ranking ranks the detectors over all SNRs, and holds the F1 of @fig:f1 against the "
        "limit of {limit:g} %.",
        limit=test.f1_limit,
    )
    rows = ranking.assign(mean=_with_interval(ranking, "f1_mean"))
    columns: dict[str, Any] = DETECTOR | {
        "f1_clean": ("F1 as recorded", ".2f"),
        "f1_lowest": (f"F1 at {lowest}", ".2f"),
    }
    if several := len(test.stress.snrs_db) > 1:
        columns |= numeric("mean", _heading("Mean F1", ranking["f1_mean_low"]))
    if test.narrowed:
        whole = test.everything.ranking(f1_limit=test.f1_limit)
        save_tables(chapter, ranking_all=whole)
        rows["all"] = rows["detector"].map(whole.set_index("detector")["f1_mean"])
        columns["all"] = ("Mean, all records" if several else "All records", ".2f")
    verdicts = {"passes_at_db": "Passes at (dB)", "fails_at_db": "Fails at (dB)"}
    for column, heading in verdicts.items():
        if ranking[column].any():
            columns[column] = heading
            rows[column] = [
                levels.replace("inf", "∞").replace("-", "−") or "none" for levels in ranking[column]
            ]
    columns |= {"crashes": "Crashes"} if ranking["crashes"].any() else {}
    caveat = "The workbench’s detector was trained on a channel of this noise record."
    print_table(
        chapter,
        "ranking",
        ranking,
        "Detectors ranked by their mean F1 (%) in noise, on {records}. {key} SNR: {rule}. {caveat}",
        columns,
        rows,
        records=test.test_set,
        rule=test.rule,
        key="An SNR of ∞ is the record as it is. At an SNR that is not listed, the result is "
        "inconclusive."
        if verdicts.keys() & columns.keys()
        else "Against the limit, every result is inconclusive.",
        caveat=caveat * test.met_noise,
    )
    chapter.figure(
        "f1",
        draw(test.stress.scores(), f1_limit=test.f1_limit),
        "Pooled F1 against SNR ({rule}), on the scale of @fig:boxes. The dashed line is the limit."
        + " The bands are 95 % CIs." * bool(ranking["f1_mean_low"].notna().any()),
        rule=test.rule,
    )


@if_studied
def write_false_beats(chapter: Any, test: StressTest, *, draw: Draw) -> None:
    """Show the artefacts that passed for beats, and save the missed beats by kind."""
    misses = {f"misses_by_{by}": test.unseen.misses(by) for by in ("class", "type")}
    save_tables(chapter, **misses)
    if mimics := test.stress.mimics(2):
        chapter.text("@fig:mimics shows the artefacts that fooled the most detectors.")
        chapter.figure(
            "mimics",
            draw(mimics),
            "Artefacts that mimic a beat. Letters mark the labelled beats, N being a normal one. "
            "SNR: {rule}.",
            rule=test.rule,
        )


@if_studied
def write_measurements(chapter: Any, test: StressTest, *, draw: Draw) -> None:
    """Tell what the noise does to heart rate, RMSSD and QT."""
    rhythm = test.stress.rhythm()
    save_tables(chapter, rhythm=rhythm)
    if not test.unseen.measured:
        return
    qt, level = test.unseen.qt(), test.stress.reference_db
    save_tables(chapter, qt=qt)
    own, change = rhythm[rhythm["snr_db"] == level], qt[qt["snr_db"] == level].iloc[0]
    chapter.text(
        "### Heart rate, RMSSD and QT\n\n"
        "@fig:effects follows the errors into three measurements. At {level}, the heart rate of a "
        "10 s window was wrong by {rate} on average{varying}. The median error of RMSSD, the root "
        "mean square of successive differences of RR intervals, was {rmssd}. "
        + "A beat's QT interval, by the workbench's delineator (@sec:networks), changed by "
        "{qt.mean_ms:.1f} ms with an SD of {qt.sd_ms:.1f} ms." * bool(change.notna().all()),
        level=test.level,
        rate=_range(own["rate_error_bpm"], ".1f", "bpm"),
        varying=", depending on the detector" * (len(own) > 1),
        rmssd=_range(own["rmssd_error_ms"], ".0f", "ms"),
        qt=change,
    )
    chapter.figure(
        "effects",
        draw(rhythm, qt),
        "What noise does to heart rate and RMSSD in {records}, with no beat corrected or left out, "
        "and to QT in up to 60 s of {qt}. An SNR of ∞ is the record as it is. SNR: {rule}.",
        records=test.test_set,
        qt="each" if test.stress is test.unseen else count(len(test.unseen.compared), "record"),
        rule=test.rule,
    )


def _range(values: pd.Series, spec: str, unit: str) -> str:
    ends = dict.fromkeys(number(end, spec) for end in (values.min(), values.max()))
    return f"{' to '.join(ends)} {unit}" if values.notna().any() else "an unknown amount"


@if_studied
def write_quality(chapter: Any, test: StressTest, *, draw: Draw) -> None:
    """Tell how well the quality index finds the errors, and what choosing a lead by it does."""
    if not (stress := test.unseen).measured:
        return
    prediction = test.prediction
    chapter.text(
        "### Rating the signal\n\n"
        "Of {row.windows:,d} windows of 10 s over all SNRs, {row.excluded_percent:.1f} % were "
        "poor. Without added noise, {row.clean_excluded_percent:.1f} % were. {basis}",
        row=prediction.iloc[0],
        basis=f"They come from {count(len(stress.compared), 'record')} that the index was not "
        "fitted on."
        if stress.held_out
        else "",
    )
    if prediction["quality"].isna().all():
        save_tables(chapter, quality=prediction)
        chapter.text("The index cannot be judged, as no detector had both good and bad windows.")
    else:
        chapter.text(
            "@tbl:quality judges each index, and @fig:quality shows what excluding windows does."
        )
        print_table(
            chapter,
            "quality",
            prediction,
            "AUC of each index and of the combined quality, and the share of errors that lie in "
            "poor windows. Chance is 0.5, and an index under that rises with noise. Agreement and "
            "confidence rest on the workbench’s detector, so they are not independent of it.",
            DETECTOR
            | {key: (name, ".2f") for key, name in _INDICES.items()}
            | numeric("text", _heading("Quality", prediction["quality_low"]))
            | {"errors_excluded_percent": ("Errors in poor (%)", ".0f")},
            prediction.assign(text=_with_interval(prediction, "quality")).dropna(subset="text"),
        )
        chapter.figure(
            "quality",
            draw(stress),
            "Left: how often a window of each quality holds a detection error. Those left of the "
            "dashed line are poor. Right: the errors removed by excluding windows, against "
            "chance (dotted).",
        )
    if len(choice := stress.lead_choice()):
        save_tables(chapter, lead_choice=choice)
        change = np.sign(choice["best_rate"] - choice["first_rate"])
        chapter.text(
            "With noise on each of up to three leads at {level}, the index preferred another lead "
            "in {row.switched:d} of {row.records:count record}."
            + " Taking it gave fewer errors for {better:count detector} and more for {worse}."
            * bool(choice["switched"].any()),
            level=f"{decibels(choice['snr_db'].iloc[0])} ({test.rule})",
            row=choice.iloc[0],
            better=(change < 0).sum(),
            worse=(change > 0).sum() or "none",
        )
