"""The results with inertial sensors: delays, coupling, errors, cancelling and rating."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import count, detector_named, method_name, sentence
from ecglib.beats import DETECTORS, OURS, value_prefixes
from ecglib.stages.motion_artefacts._printing import (
    DETECTOR,
    Draw,
    if_studied,
    numeric,
    own_first,
    print_table,
    save_tables,
)
from ecglib.stages.motion_artefacts.movement._cancellation_scores import BEFORE
from ecglib.stages.motion_artefacts.movement._cohort import MovementStudy
from ecglib.stages.motion_artefacts.movement._per_record import ALL, MovementResult

_SENSORS = {"acc": "accelerometers", "gyro": "gyroscopes", "mag": "magnetometers"}
_SITES = {"RA": "right arm", "LA": "left arm", "LL": "left leg", "device": "ECG device"}
_WINDOWS = {
    "all": "All",
    "heavy": "True SNR under 5 dB",
    "light": "True SNR of 5 dB or more",
    "clean": "Movement without artefact",
}


def movement_study(results: Mapping[str, MovementResult]) -> MovementStudy | None:
    """Sum up the results of `analyse_movement`. Without any, the part is off and this is None."""
    return MovementStudy(results) if results else None


def in_words(name: str) -> str:
    """Return the name of a movement, a site or a method of synchronising as prose has it."""
    return _SITES.get(name, name.replace("_", " "))


@if_studied
def write_delays(chapter: Any, study: MovementStudy) -> None:
    """Tell how the sensors were put on the ECG's clock, and what was wrong with their files."""
    delays = study.delays()
    save_tables(chapter, movements=study.movements())
    apart = delays[delays["method"] != "same_clock"]
    chapter.text("### Synchronising the sensors")
    if apart.empty:
        save_tables(chapter, delays=delays)
        chapter.text("All sensors share the ECG's clock, so no delay had to be found.")
    else:
        _write_delay_table(chapter, delays, apart)
    if doubtful := delays["method"].isin(["not_found", "uncertain"]).sum():
        chapter.finding(
            "**The delay of {n} of {total:count sensor clock} is unknown or uncertain, so the "
            "correlations and gains may be too low.**",
            n=doubtful,
            total=len(delays),
        )
    for row in delays.query("left_out != ''").itertuples():
        chapter.text("Not used from {row.source}: {row.left_out}.", row=row)
    for row in delays.query("notes != ''").itertuples():
        chapter.text("In {row.source} of {row.record}: {row.notes}", row=row)


def _write_delay_table(chapter: Any, delays: pd.DataFrame, apart: pd.DataFrame) -> None:
    methods = set(delays["method"])
    chapter.text(
        "@tbl:delays gives the delay of each set of sensors that keeps its own time. It is "
        "positive when an event shows later on that clock than on the ECG's. Pyysing found 0.65 s."
        + " A delay that was not found is taken as 0 s." * ("not_found" in methods)
        + " A delay found from the artefact alone is short by the skin's response time."
        * ("cross_correlation" in methods and "same_clock" not in methods)
    )
    print_table(
        chapter,
        "delays",
        delays,
        "Sensor delays, by each method and as used. The confidence is the share by which the match "
        "at that delay exceeds the best at any other. Under 0.33 it is not clear.",
        {
            "record": "Record",
            "source": "Source",
            "heel_drop_s": ("Heel drop (s)", ".3f"),
            "cross_correlation_s": ("Correlation (s)", ".3f"),
            "delay_s": ("Used (s)", ".3f"),
            "method": "From",
            "confidence": ("Confidence", ".2f"),
            "true_delay_s": ("Planted (s)", ".3f"),
        },
        apart.assign(method=apart["method"].map(in_words)),
    )


@if_studied
def write_coupling(chapter: Any, study: MovementStudy, *, draw: Draw) -> None:
    """Tell how closely the leads follow the sensors, as Pyysing's table 5 does."""
    correlations, sites = study.correlations(), study.sites()
    save_tables(
        chapter,
        correlations=correlations,
        coupling=study.coupling(["movement", "sensor"]),
        strongest=study.strongest(),
        sites=sites,
    )
    highest = {}
    for key in ("movement", "sensor"):
        means = study.coupling(key).set_index(key)["r"].dropna()
        highest[key] = means.idxmax() if len(means) > 1 else ""
    chapter.text(
        "### How the ECG follows the sensors\n\n"
        "The mean absolute correlation of a lead with a sensor channel was {r:.2f}, and "
        "{lagged:.2f} at the best lag (@fig:correlations). "
        + "Among the movements it was highest for ‘{movement}’. " * bool(highest["movement"])
        + "Among the sensors it was highest for the {kind}. " * bool(highest["sensor"])
        + "In Pyysing's one volunteer it was highest for rolling (0.23) and arm movement (0.19), "
        "and higher for magnetometers and accelerometers than for gyroscopes.",
        r=correlations["r"].abs().mean(),
        lagged=correlations["lagged_r"].abs().mean(),
        movement=in_words(highest["movement"]),
        kind=_SENSORS.get(highest["sensor"], "channels of unknown kind"),
    )
    chapter.figure(
        "correlations",
        draw(correlations[correlations["record"] == study.records[0]]),
        "Correlation of each lead with each sensor channel, by movement{first}. A channel is named "
        "by its site, its kind (accelerometer, gyroscope or magnetometer) and its axis.{key}",
        key=" RA, LA and LL are the right arm, the left arm and the left leg."
        * ({"RA", "LA", "LL"} <= set(sites["site"])),
        first=", in the first recording" * (len(study.records) > 1),
    )


@if_studied
def write_errors(chapter: Any, study: MovementStudy) -> None:
    """Count each detector's errors by movement and lead, as Pyysing's table 8 does."""
    chapter.text("### Errors by movement and lead")
    if (errors := study.errors()).empty:
        chapter.text("The recordings have no beat labels, so errors cannot be counted.")
        return
    keys, snr = ["movement", "lead"], study.snr()
    before = errors[errors["canceller"] == BEFORE]
    cells = before.assign(cell=before["fn"].astype(str) + " / " + before["fp"].astype(str))
    detectors = own_first(list(before["detector"].unique()))
    rows = cells.pivot_table("cell", keys, "detector", "first", sort=False)[detectors]
    rows = rows.set_axis([f"detector_{place}" for place in range(len(detectors))], axis=1).assign(
        beats=before.groupby(keys)["beats"].first(),
        snr_db=snr[snr["references"] == ALL].groupby(keys)["before_db"].mean(),
    )
    rows = rows.loc[before["movement"].unique()].reset_index()
    headings: dict[str, Any] = {}
    for place, name in enumerate(detectors):
        headings |= numeric(f"detector_{place}", method_name(name))
    chapter.text(
        "@tbl:errors counts the errors as Pyysing's table 8 does. Each detector ran on each lead "
        "alone, before any cancelling."
    )
    print_table(
        chapter,
        "errors",
        errors,
        "Missed / false beats by movement and lead, summed over the labelled recordings, with the "
        "mean {kind}.{ours}",
        {"movement": "Movement", "lead": "Lead", "beats": "Beats", "snr_db": ("SNR (dB)", ".1f")}
        | headings,
        rows.assign(movement=rows["movement"].map(in_words)),
        kind=snr_kind(study),
        ours=_trained_on_phantom(study, detectors),
    )


def snr_kind(study: MovementStudy) -> str:
    """Name the SNR as true or as estimated."""
    return "SNR" if study.has_truth else "estimated SNR"


def _trained_on_phantom(study: MovementStudy, detectors: list[str]) -> str:
    favoured = study.has_truth and OURS in detectors
    return " The workbench’s detector was trained partly on this simulator." * favoured


@if_studied
def write_cancelling(chapter: Any, study: MovementStudy, *, draw: Draw) -> None:
    """Tell what cancelling gains in SNR, and what it does to clean ECG."""
    gains, distortion = study.gains(), study.distortion()
    mean = gains.groupby("canceller")[["gain_db", "control_gain_db"]].mean()
    save_tables(chapter, snr=study.snr(), distortion=distortion)
    chapter.text("### Cancelling the artefact")
    chapter.finding(
        "In {recordings}, cancelling with inertial sensors changed the {kind} during movement by "
        "{gain:+.1f} dB, against {control:+.1f} dB with unrelated sensors.{tuned}",
        recordings=count(len(study.records), "simulated " * study.has_truth + "recording"),
        kind=snr_kind(study),
        gain=mean.loc["rls", "gain_db"],
        control=mean.loc["rls", "control_gain_db"],
        tuned=" The canceller was tuned on that simulator." * study.has_truth,
    )
    chapter.value("rls_gain_db", mean.loc["rls", "gain_db"], ".1f")
    chapter.text(
        "That is the gain of RLS. @tbl:gains gives both cancellers by movement, and "
        "@fig:cancelled shows the seconds in which most was cancelled. {site}{harm}",
        site=_best_site(study.sites()),
        harm=_harm(distortion),
    )
    rows = gains[gains["canceller"] == "rls"].assign(
        nlms_db=gains.loc[gains["canceller"] == "nlms", "gain_db"].to_numpy()
    )
    headings = {"before_db": "SNR before", "nlms_db": "Gain, NLMS", "gain_db": "Gain, RLS"}
    if (rows["highest_gain_db"] - rows["lowest_gain_db"]).max() >= 0.1:
        headings |= {"lowest_gain_db": "Least, RLS", "highest_gain_db": "Most, RLS"}
    print_table(
        chapter,
        "gains",
        gains,
        "SNR before cancelling and SNR gained, in dB: means over leads and recordings. {how}",
        {"movement": "Movement"} | {key: (heading, ".1f") for key, heading in headings.items()},
        rows.assign(movement=rows["movement"].map(in_words)),
        how="They are measured against the true ECG."
        if study.has_truth
        else "They are estimates, which take the median beat as signal and the rest as noise.",
    )
    strip = study.strip()
    chapter.figure(
        "cancelled",
        draw(strip),
        "Lead {lead} during {movement}, before and after cancelling.",
        lead=strip.lead,
        movement="movement" if strip.movement == "movement" else f"‘{in_words(strip.movement)}’",
    )


def _best_site(sites: pd.DataFrame) -> str:
    if len(sites) < 2 or not (gain_db := sites["gain_db"].iloc[0]) >= 0.1:
        return ""
    site = in_words(sites["site"].iloc[0])
    return f"Of single sites, ‘{site}’ gained most, with {gain_db:.1f} dB by NLMS. "


def _harm(distortion: pd.DataFrame) -> str:
    if np.isnan(worst := distortion["worst_percent"].max()):
        return "The sensors never showed the wearer at rest, so harm to clean ECG is unknown."
    size = "less than 0.01 %" if worst < 0.01 else f"at most {worst:.2f} %"
    return f"Cancelling changed clean ECG by {size} RMS in any lead."


@if_studied
def write_recovery(chapter: Any, study: MovementStudy, *, headline: bool) -> None:
    """Tell what cancelling does to detection. With `headline`, a user's detector leads."""
    found = study.detection()
    labelled, detectors = found["f1"].notna().any(), own_first(list(found["detector"].unique()))
    scores = found.pivot(
        index="detector", columns="canceller", values="f1" if labelled else "found"
    )
    scores, spec = scores.loc[detectors], ".1f" if labelled else ",d"
    chapter.text(
        "@tbl:detection shows what cancelling does to detection."
        if labelled
        else "Without beat labels, @tbl:detection can give only the number of beats found."
    )
    print_table(
        chapter,
        "detection",
        found,
        "{what} during movement, before and after cancelling, over all leads.{ours}",
        DETECTOR | {BEFORE: ("Before", spec), "nlms": ("NLMS", spec), "rls": ("RLS", spec)},
        scores.reset_index(),
        what="F1 (%)" if labelled else "Beats found",
        ours=_trained_on_phantom(study, detectors),
    )
    if not labelled:
        return
    figures = {"moving_f1": BEFORE, "cancelled_f1": "rls"}
    for detector, prefix in value_prefixes(found["detector"].unique(), figures).items():
        for figure, canceller in figures.items():
            chapter.value(f"{prefix}_{figure}", scores.loc[detector, canceller], ".1f")
        if headline and detector not in DETECTORS:
            chapter.headline(
                "{who} reached an F1 of {before:.1f} % during movement, and {after:.1f} % once the "
                "artefact was cancelled with inertial sensors.",
                who=sentence(detector_named(detector)),
                before=scores.loc[detector, BEFORE],
                after=scores.loc[detector, "rls"],
            )


@if_studied
def write_rating(chapter: Any, study: MovementStudy) -> None:
    """Tell what the sensors add to the quality index, and whether they harm it."""
    rating, areas = study.rating(), study.error_prediction()
    save_tables(chapter, sensor_prediction=areas)
    areas = areas.dropna()
    chapter.text(
        "### Rating the signal with sensors\n\n"
        "@tbl:sensor_quality counts the windows of 5 s that the quality index rates poor."
        + " The AUC for windows with a detection error was {alone:.2f} from the ECG alone and "
        "{fed:.2f} with the sensors{mean}." * bool(len(areas)),
        alone=areas["alone"].mean(),
        fed=areas["with_sensors"].mean(),
        mean=f", as a mean over {len(areas)} detectors" * (len(areas) > 1),
    )
    rows = rating[rating["windows"] > 0]
    chapter.table(
        "sensor_quality",
        rating,
        "Windows of all leads that are rated poor: from the ECG alone, with the sensors, and with "
        "unrelated ones."
        + " The last row rates the true ECG while the sensors move."
        * study.has_truth,
        rows=rows.assign(kind=rows["kind"].map(_WINDOWS)),
        columns={
            "kind": "Windows",
            "windows": "Number",
            "alone": "Poor, ECG alone",
            "with_sensors": "Poor, with sensors",
            "with_unrelated": "Poor, unrelated sensors",
        },
    )
