"""The classifiers' results, in words and tables. `chapter` is a `study.Chapter`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import all_of, count, held_by, listing, method_phrase, number, sentence
from ecglib.beats import OURS, value_prefixes
from ecglib.noise import KIND_WORDS
from ecglib.stages.detector_scoring._beat_types import (
    CONFUSION_COLUMNS,
    SYNTHETIC,
    TYPE_COLUMNS,
    TypeComparison,
)
from ecglib.stages.detector_scoring._rankings import CLASS_WORDS, Rankings, f1_of, percent, phrase
from ecglib.stages.detector_scoring._report_results import detector_values

_FIGURES = ("se", "ppv", "f1", "f1_low", "f1_high")
_CLASSIFIER = {"classifier": ("Classifier", "method")}
_CRASHES_LISTED = 5


def write_types(chapter: Any, rankings: Rankings, types: TypeComparison, *, noise: str) -> None:
    """Give the EC57 table of ectopic beats, if the labels hold any."""
    everything = types.everything()
    if not everything.has_ectopics:
        return
    fair = types if types.has_ectopics else everything
    detector, own = rankings.everything.detectors[0], _own(types)
    both = len(fair.records) < len(everything.records)
    chapter.text(
        "### Beat types\n\n"
        "The beats that {detector} found were then typed by {classifiers}. "
        + (
            "{ours} judges a beat by its timing, width and P wave, and by its likeness to the "
            "record’s usual complex. It learnt from records that the networks of @sec:networks "
            "have seen. "
        )
        * (OURS in types.classifiers)
        + "Ventricular (V) and supraventricular (S) ectopic beats are scored by the rules of EC57 "
        "[@ec57]. A missed beat counts against its class, and a false detection against the type "
        "that it got. Calling a fusion beat V is no error, nor is any type given to a paced beat. "
        "The false positive rate (FPR) is the share of the other detections that got the type.",
        detector=phrase(detector),
        ours="The workbench’s" if own else "It",
        classifiers=listing(method_phrase(name, "classifier") for name in types.classifiers),
    )
    write, part = (chapter.headline, everything) if own else (chapter.finding, fair)
    seeding = chapter.seeding([r for r in rankings.labelled if r.name in part.records])
    write("{text}{seeding}", text=_result(fair, everything, detector), seeding=seeding)
    chapter.text(
        "@tbl:types has the scores"
        + " on unseen records, @tbl:types_all_records those on all records," * (both and bool(own))
        + " and @tbl:confusion the counts behind them."
    )
    ours = OURS in (detector, *types.classifiers)
    if both:
        _write_scores(chapter, "types_all_records", everything, noise, ours, report=bool(own))
    _write_scores(chapter, "types", fair, noise, ours)
    _write_counts(chapter, fair)
    unseen = {"unseen_": fair} if ours and not fair.seen else {}
    _keep_values(chapter, {"": everything} | unseen, detector_values(rankings))


def _own(types: TypeComparison) -> list[str]:
    return [name for name in types.classifiers if name != OURS]


def _ectopic(types: TypeComparison, classifier: str, snr_db: float = np.inf) -> pd.DataFrame:
    """Return a classifier's rows for V and S at one SNR, as far as the labels hold such beats."""
    scores = types.scores()
    scores = scores[(scores["classifier"] == classifier) & (scores["snr_db"] == snr_db)]
    return scores[(scores["type"] != "N") & (scores["beats"] > 0)]


def _result(fair: TypeComparison, everything: TypeComparison, detector: str) -> str:
    own = _own(fair)
    name, part = (own[0], everything) if own else (OURS, fair)
    found = listing(
        f"{f1_of(row, '.1f')} for {row['beats']:,} {CLASS_WORDS[row['type']]}"
        for row in _ectopic(part, name).to_dict("records")
    )
    runs = part.per_record()
    crashed = runs.loc[(runs["classifier"] == name) & (runs["snr_db"] == np.inf), "crash"].any()
    scope = all_of(len(part.records), "record") if own else part.scope
    text = (
        f"On {scope}, the gross F1 of {method_phrase(name, 'classifier')} was {found} beats"
        f"{f', as found by {phrase(detector)}' * (name != OURS or detector != OURS)}"
        f"{', with crashes counted as missed beats' * bool(crashed)}."
    )
    if own and detector == OURS and part.seen:
        text += " That detector was trained on such data."
    if own and OURS in fair.classifiers:
        mine, ours = (
            listing(percent(f, ".1f") for f in _ectopic(fair, n)["f1"]) for n in (name, OURS)
        )
        text += f" On {fair.scope}, ‘{name}’ reached {mine}, and the workbench’s classifier {ours}."
    return text


def _noise_words(noise: str, ours: bool) -> tuple[str, str]:
    """Return what the noise is called, and after a space the caveat that its figures need."""
    kind = noise.removeprefix(SYNTHETIC)
    words = KIND_WORDS.get(kind, f"‘{kind}’")
    if noise.startswith(SYNTHETIC):
        return f"synthetic {words}", ""
    caveat = " The workbench’s networks were trained on the other channel of that noise record."
    return f"recorded {words}", caveat * (ours and kind in ("em", "ma", "bw"))


def _write_scores(
    chapter: Any, name: str, types: TypeComparison, noise: str, ours: bool, *, report: bool = True
) -> None:
    scores = types.scores()
    noisy = scores["snr_db"].nunique() > 1
    words, caveat = _noise_words(noise, ours)
    needless = {"noise": not noisy, "ci": scores["f1_low"].isna().all()}
    rows = types.shown(scores)
    chapter.table(
        name,
        scores,
        "Gross results for beat types on {scope}."
        + " The added noise is {words}, and the SNR a ratio of RMS values.{caveat}" * noisy,
        rows=rows[rows["beats"] + rows["fp"] > 0],
        columns={k: v for k, v in (TYPE_COLUMNS | _CLASSIFIER).items() if not needless.get(k)},
        report=report,
        scope=types.scope,
        words=words,
        caveat=caveat,
    )


def _write_counts(chapter: Any, types: TypeComparison) -> None:
    counts, runs = types.confusion(), types.per_record()
    rows = counts[counts["snr_db"] == np.inf].replace({"reference": {"O": "No beat"}})
    given = rows.drop(columns=["classifier", "snr_db", "reference"])
    columns = CONFUSION_COLUMNS | _CLASSIFIER
    chapter.table(
        "confusion",
        counts,
        "Beats by reference class and the type given, without added noise, on {scope}."
        + " A classifier gives Q to a beat that it cannot tell." * bool(given["Q"].any()),
        rows=rows[given.any(axis=1)],
        columns={
            key: value for key, value in columns.items() if key not in given or given[key].any()
        },
        scope=types.scope,
    )
    chapter.table("types_per_record", runs, report=False)
    if len(failed := runs[runs["crash"] != ""]):
        chapter.text(
            "In {failed} of {runs:count run} a crash counted as missing every beat "
            "(@tbl:type_crashes).",
            failed=len(failed),
            runs=len(runs),
        )
        chapter.table(
            "type_crashes",
            failed[["record", "classifier", "snr_db", "crash"]],
            f"Why beats could not be typed, on up to {_CRASHES_LISTED} records.",
            rows=failed.drop_duplicates(["record", "classifier"]).head(_CRASHES_LISTED),
            columns={"record": "Record", **_CLASSIFIER, "crash": "Cause"},
        )


def _keep_values(chapter: Any, parts: dict[str, TypeComparison], taken: Iterable[str]) -> None:
    figures = [f"{s}{t}_{figure}" for s in ("", "unseen_") for t in "vs" for figure in _FIGURES]
    for scope, types in parts.items():
        for name, prefix in value_prefixes(types.classifiers, figures, taken).items():
            for row in _ectopic(types, name).to_dict("records"):
                for figure in _FIGURES:
                    key = f"{prefix}_{scope}{row['type'].lower()}_{figure}"
                    chapter.value(key, row[figure], ".1f")


def discuss_types(rankings: Rankings, types: TypeComparison, noise: str) -> str:
    """Say how far the types of the user's classifier, or else of ours, can be trusted."""
    if not types.everything().has_ectopics:
        return ""
    name = (_own(types) or [OURS])[0]
    part = types if name == OURS and types.has_ectopics else types.everything()
    runs = part.per_record().set_index("record").loc[part.records]
    runs = runs[(runs["classifier"] == name) & (runs["snr_db"] == np.inf)]
    rows = _ectopic(part, name).to_dict("records")
    sentences: list[str] = []
    for row in rows:
        kind = CLASS_WORDS[row["type"]]
        who = "It" if sentences else sentence(method_phrase(name, "classifier"))
        text = f"{who} recognised {percent(row['se'], '.1f')} of the {kind} beats"
        if row["tp"] + row["fp"]:
            text += f", and {percent(row['ppv'], '.1f')} of the beats that it called so were right"
        sentences.append(f"{text}.")
    beats = {t: runs[f"{t.lower()}_tp"] + runs[f"{t.lower()}_fn"] for t in "VS"}
    if held := list(
        filter(None, (held_by(n, f"{CLASS_WORDS[t]} beats") for t, n in beats.items()))
    ):
        sentences += [*held, "Such a score speaks for a few hearts, however many beats it counts."]
    if (lowest := part.scores()["snr_db"].min()) < np.inf:
        ours = OURS in (name, rankings.everything.detectors[0])
        words, caveat = _noise_words(noise, ours)
        changes = listing(
            f"{_change(row['f1'], f1)} for {row['type']}"
            for row, f1 in zip(rows, _ectopic(part, name, lowest)["f1"], strict=True)
        )
        sentences.append(f"With {words} at {number(lowest, 'g')} dB, F1 {changes}.{caveat}")
    if name == OURS and part.seen:
        sentences.append("These figures are optimistic, as it was trained on such data.")
    return " ".join(sentences)


def conclude_types(types: TypeComparison) -> str:
    """Say what the user's classifier recognised, if there is one and it could be scored."""
    if not (own := _own(types)) or not types.everything().has_ectopics:
        return ""
    shares = listing(
        f"{percent(row['se'], '.0f')} of the {CLASS_WORDS[row['type']]} beats"
        + f" (with {count(row['fp'], 'false call')})" * bool(row["fp"])
        for row in _ectopic(types.everything(), own[0]).to_dict("records")
    )
    return f"The classifier ‘{own[0]}’ recognised {shares}."


def _change(before: float, after: float) -> str:
    old, new = percent(before, ".1f"), percent(after, ".1f")
    verb = "fell" if after < before else "rose"
    return f"stayed at {old}" if old == new else f"{verb} from {old} to {new}"
