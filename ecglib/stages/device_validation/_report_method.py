"""The chapter's account of its data, method and limits. `chapter` is a `study.Chapter`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ecglib._wording import count, joined, listing, method_phrase, say
from ecglib.phantom import VirtualRecorder, VirtualWristband
from ecglib.stages.device_validation._cohort import Cohort
from ecglib.stages.device_validation._comparison import Comparison
from ecglib.stages.device_validation._exclusions import UNSAMPLED
from ecglib.stages.device_validation._inputs import Inputs
from ecglib.stages.device_validation._limits import measure_key
from ecglib.stages.device_validation._pairs import virtual_recorder
from ecglib.stages.device_validation._phrases import measure_name
from ecglib.stages.device_validation._purposes import PURPOSES
from ecglib.stages.device_validation._validation import Validation

_QUALITY = {
    "reference": "Stretches in which the reference's ECG is poor were left out.",
    "both": "Stretches in which either ECG is poor were left out.",
    "none": "No stretch was left out for its quality.",
}
_DESIGNS = {
    "true value constant": (
        "Where the study says that the true value is constant, each method has its own variance "
        "within subjects [@bland1999]."
    ),
    "one subject": (
        "With one subject, the limits rest on the plain SD, and 3 to 20 blocks of consecutive "
        "pairs take the place of subjects in every CI. The longer neighbouring differences stay "
        "alike, the fewer the blocks and the wider the CI."
    ),
}


def write_aim(chapter: Any, inputs: Inputs) -> None:
    """Ask the chapter's question about its own devices, and say what the answer is good for."""
    who = listing(map(inputs.called, inputs.named("device") or [""]), last="or")
    chapter.question("Can {who} stand in for {reference}?", who=who, reference=_reference(inputs))
    use = ""
    if inputs.daniel:
        use = " The bench test of @daniel2023 is thus repeated, with faults that are known."
    elif inputs.virtual:
        use = (
            " A virtual device has known faults, so this also shows what the method makes of them."
        )
    chapter.text(
        "This chapter asks whether {who} can stand in for {reference}. It sets their measurements "
        "side by side, and judges the differences against acceptance limits." + use,
        who=who,
        reference=_reference(inputs),
    )


def write_inputs(chapter: Any, inputs: Inputs) -> None:
    """Say what was recorded, of whom and by what."""
    rows = inputs.pairs if inputs.table is None else inputs.table
    devices, conditions = inputs.named("device"), inputs.named("condition")
    if inputs.virtual:
        chapter.describe(inputs.records)
        if inputs.daniel:
            chapter.text(
                "They follow the settings of the bench simulator of @daniel2023: rates from 30 to "
                "220 bpm, adult and paediatric beats, twelve arrhythmias, and changes of amplitude "
                "and ST level. Each signal counts as one subject."
            )
        _describe_recorders(
            chapter, inputs.pairs[0].reference_recorder, inputs.pairs[0].test_recorder
        )
    else:
        what = "simultaneous recordings" if inputs.table is None else "measurements"
        named = inputs.listed or inputs.database or len(inputs.subjects) == 1
        say(
            chapter,
            f"There {'is' if len(rows) == 1 else 'are'} {count(len(rows), 'pair')} of {what} from "
            f"{count(len(inputs.subjects), 'subject')}"
            + f", in the conditions {inputs.worded(listing(conditions))}" * (len(conditions) > 1)
            + ".",
            "Each file name is taken for a different subject." * (not named),
            "The table names no subjects, so each row counts as one."
            * (inputs.subjects[0] == "row 1"),
            f"The test devices are {listing(map(inputs.called, devices))}." * (len(devices) > 1),
            "The files give neither sex nor age." * inputs.people.empty,
            opening="The data are the R peaks that @howell2018 marked in the Glasgow University "
            "database (CC BY 3.0). The reference is lead II from cables, and the test device is a "
            "chest strap on a second amplifier with its own clock. A task counts only if both "
            "were marked." * bool(inputs.database),
        )
    write_participants(chapter, inputs.people, report=not inputs.virtual)


def _reference(inputs: Inputs) -> str:
    if inputs.daniel:
        return "a second one, on the signals of a bench simulator"
    if inputs.virtual and not inputs.pairs[0].reference_recorder:
        return "the ECG that it records"
    return "lead II, at rest and in movement" if inputs.database else "the reference"


def write_recorders(chapter: Any, recorders: Mapping[str, Mapping[str, Any] | None]) -> None:
    """Describe the virtual devices, given the keywords of `virtual_pairs`."""
    first, second = recorders["reference_recorder"], recorders["test_recorder"]
    reference = virtual_recorder("reference", first) if first else None
    _describe_recorders(chapter, reference, virtual_recorder("test", second or {}))


def _describe_recorders(chapter: Any, reference: Any, test: Any) -> None:
    say(
        chapter,
        _habits(test),
        f"The reference is virtual too. {_habits(reference)}"
        if reference
        else "The records themselves are the reference.",
        opening="The test device is **virtual**: software that records these signals anew.",
    )


def _habits(device: VirtualRecorder | VirtualWristband) -> str:
    """Word a virtual device's settings, leaving out the faults that it does not have."""
    habits: list[tuple[Any, str]]
    if isinstance(device, VirtualWristband):
        opening = "It imitates an optical wristband, which sends pulse intervals to a phone."
        habits = [
            (device.jitter_ms, f"times each pulse with an SD of {device.jitter_ms:g} ms"),
            (device.missed, f"overlooks {100 * device.missed:g} % of beats"),
            (device.extra, f"invents {100 * device.extra:g} %"),
            (device.dropped, f"withholds {100 * device.dropped:g} % of intervals"),
            (device.smoothing, "smooths its intervals"),
            (device.scale_error, f"scales them by {1 + device.scale_error:g}"),
            (device.dropout_s, f"falls silent for {device.dropout_s:g} s"),
        ]
    else:
        opening = (
            f"It samples at {device.fs:g} Hz, with {device.bits} bits over ±{device.range_mv:g} mV."
        )
        pace = f"{abs(device.drift_ppm):,g} ppm {'fast' if device.drift_ppm > 0 else 'slow'}"
        habits = [
            (device.highpass_hz, f"cuts off below {device.highpass_hz or 0:g} Hz"),
            (device.lowpass_hz, f"cuts off above {device.lowpass_hz or 0:g} Hz"),
            (device.gain_error, f"has a gain of {1 + device.gain_error:g}"),
            (device.noise_mv, f"adds {1000 * device.noise_mv:g} µV of noise"),
            (device.invert, "has its inputs reversed"),
            (device.drop_fraction, f"loses {100 * device.drop_fraction:g} % of its samples"),
            (device.drift_ppm, f"runs {pace}"),
        ]
    start = f"starts {abs(device.offset_s):g} s {'late' if device.offset_s > 0 else 'early'}"
    had = [words for size, words in (*habits, (device.offset_s, start)) if size]
    return opening + f" It {listing(had)}." * bool(had)


def write_participants(chapter: Any, people: pd.DataFrame, *, report: bool = True) -> None:
    """Show the table from `participants`, if anything is known."""
    if len(people):
        say(chapter, opening="@tbl:participants describes the subjects." * report)
        chapter.table(
            "participants",
            people,
            "The subjects, as the files describe them: mean ± SD (range), or counts.",
            columns={"trait": "Trait", "subjects": "Known for", "summary": "Summary"},
            report=report,
        )


def write_example(chapter: Any, example: Comparison) -> None:
    """Introduce the figure `pairing`."""
    chapter.text("@fig:pairing follows one pair, {pair}.", pair=example.summary["pair"])


def write_method(chapter: Any, cohort: Cohort | None, settings: Mapping[str, Any]) -> None:
    """Say which steps these pairs went through, given the keywords of `compare_pair`."""
    if cohort is None:
        chapter.text("The measurements were taken as the table gives them.")
        return
    kinds, pairs = cohort.kinds, cohort.pairs
    ecg, beats = kinds.eq("ecg").any(axis=None), not kinds.eq("rate").any(axis=1).all()
    steps = [
        "Beats in an ECG were found by the workbench’s detector (@sec:networks)." * bool(ecg),
        _QUALITY[settings["quality"]] * bool(ecg),
        "Pulses were found with NeuroKit2 [@makowski2021], and timed at their steepest rise. A "
        "wait of over 1.6 usual intervals counts as time without a value."
        * bool(kinds.eq("ppg").any(axis=None)),
        "The devices were put on one clock by their rhythm"
        + ", or else as @tbl:notes says" * bool(pairs["aligned_by"].ne("rhythm").any())
        + "."
        if beats
        else "A heart rate has no beats to pair, so @tbl:notes says how the clocks were aligned.",
        "The table of events cut each recording into conditions, and other time does not count."
        * bool(settings.get("events")),
        "An epoch of heart rate lasts {epoch:g} s, and needs a value for half of that time.",
        "Variability was measured in equal windows of about {window:g} s, or over the whole of a "
        "shorter recording or condition." * beats,
    ]
    if cohort.two_ecgs.any():
        steps.append("Waves were found in {leads} by {delineator}, and QTc follows {qtc}.")
    if cohort.flow.loc[cohort.flow["fate"] == UNSAMPLED, "test"].any():
        steps.append("In long recordings, they were measured on {minutes} evenly spread minutes.")
    leads, method = cohort.leads["lead"].replace("", None).dropna().unique(), settings["delineator"]
    chapter.text(
        joined(*steps),
        epoch=settings["epoch_s"],
        window=settings["window_s"],
        leads=f"lead{'s' * (len(leads) > 1)} {listing(leads, most=12)}",
        delineator=method_phrase(str(getattr(method, "__name__", method)), "delineator"),
        qtc=settings["qtc"].title(),
        minutes=settings["delineate_minutes"],
    )


def write_statistics(chapter: Any, found: Validation) -> None:
    """Point to the general method, and add what is particular to this design."""
    designs = [_DESIGNS[d] for d in found.spread["design"].unique() if d in _DESIGNS]
    opening = (
        "@sec:agreement defines the measures and the statistics, and @sec:limits the rule by which "
        "their {level} confidence intervals (CIs) decide."
    )
    chapter.text(" ".join([opening, *designs]), level=found.level)


def write_purpose(
    chapter: Any, found: Validation, purpose: str | None, changes: Mapping[str, Any]
) -> None:
    """Say which acceptance limits were used, and where they come from."""
    keys = [key if key in found.limits else measure_key(str(key)) for key in changes]
    changed = listing(measure_name({"measure": k, "label": found.limits[k].label}) for k in keys)
    chapter.value("limits", limits_sentence(found, purpose, changes))
    chapter.text(
        "The differences are held against {which}{changed}. "
        + (PURPOSES[purpose].origin if purpose else ""),
        which=f"acceptance limits for {PURPOSES[purpose].title}"
        if purpose
        else "the general acceptance limits, which are tied to no use",
        changed=f", except that the study sets its own for {changed}" * bool(changes),
    )


def limits_sentence(found: Validation, purpose: str | None, changes: Mapping[str, Any]) -> str:
    """Tell whoever ran the command which limits were used, by the names that they typed."""
    chosen = PURPOSES[purpose] if purpose else None
    which = f"those for {chosen.title}" if chosen else "the general defaults, which are loose"
    changed = f", with changes to {', '.join(changes)}" if changes else ""
    text = f"The acceptance limits are {which}{changed}."
    if chosen and found.cohort is None and found.results["verdict"].eq("not judged").all():
        text += (
            f" They apply to measures called {', '.join(chosen.limits)}. Rename yours with "
            "--columns NAME=COLUMN (columns in a study file)."
        )
    return text


def write_limits(chapter: Any, cohort: Cohort | None, *, virtual: bool) -> None:
    """Add the limits that hold for these data only."""
    waves = bool(cohort and cohort.two_ecgs.any())
    rhythm = bool(cohort and not cohort.two_ecgs.all())
    say(
        chapter,
        "Virtual devices share one source, and have no electrodes, skin or movement of their own."
        * virtual,
        "Where only one device shows a wave there is no difference to take, and the limits of "
        "agreement leave that beat out." * waves,
        "A device that falls silent when it is unsure has smaller errors for it, so each error "
        "must be read beside the yield. Among missed beats, an interval can be paired with its "
        "neighbour; heart rate by epoch and variability do not rest on single pairs." * rhythm,
        "The reference is not the truth: a beat that it lacks counts as an extra one of the test "
        "device." * bool(cohort and not virtual),
    )
