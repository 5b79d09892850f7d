"""The chapter's data, method and limits, for whichever of its two parts are switched on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecglib._wording import detector_named, listing, number
from ecglib.beats import OURS, check_ecg, detector_citations, is_live
from ecglib.errors import EcgError
from ecglib.io import Record, list_records
from ecglib.stages.motion_artefacts._printing import own_first
from ecglib.stages.motion_artefacts.movement._sessions import session_records
from ecglib.stages.motion_artefacts.noise_stress._per_record import noise_record
from ecglib.stages.motion_artefacts.noise_stress._summary import DEFINITIONS, noise_phrase

_PHANTOM_LEADS = ["I", "II", "V1"]  # those nearest to Pyysing's three channels

_STRESS_METHOD = r"""### Noise stress test

Noise $n$ is resampled to the rate of the ECG $x$ and added with the gain $a$ that gives a
signal-to-noise ratio (SNR) of

$$\mathrm{SNR} = 10 \log_{10} \frac{S}{a^2 N}.$$ {#eq:snr}

The same number of decibels means different amounts of noise under different definitions of $S$ and
$N$ in @eq:snr, so each result names its own. In the *ratio of variances* they are the variances of
$x$ and $n$. In *Pyysing’s definition* they are the mean squares, so that a lead's offset from zero
counts as signal and earns it more noise. In *PhysioNet’s definition* [@moody1984], $S$ is an eighth
of the squared peak-to-peak QRS amplitude, and $N$ is the noise power within one-second pieces.

Detections are matched to the labels one to one within 150 ms. That gives the sensitivity (Se), the
positive predictive value (PPV, or precision) and their harmonic mean F1. A run in which a detector
crashes counts as finding no beat. The 95 % confidence intervals (CI) of these rates take the total
of errors as gamma-distributed, with the variance seen between subjects, and allow for one more
subject who is harder than any seen. The other intervals come from a bootstrap over subjects
[@efron1993], and two detectors are compared by a sign-flip test on the same subjects. F1 is held
against its limit by the rule of @sec:limits."""

_QUALITY_METHOD = """### Signal quality

Each window of a lead gets five indices. They are the confidence of the workbench's detector
(@sec:networks), its agreement with a second detector, the kurtosis [@li2008], the ratio of the
power at 5–15 Hz to that at 5–40 Hz [@zhao2018], and the mean correlation of each beat with a
template [@orphanidou2015]. A logistic model, fitted on that detector's training records, combines
them into a quality from 0 to 1. A window below 0.5 is *poor*. An index is judged by the area under
the ROC curve (AUC): the chance that a window with a detection error has a lower value than one
without."""

_SENSOR_METHOD = r"""### Inertial sensors

Each sensor is put on the ECG's clock by a heel drop, which shows as a spike in every accelerometer,
or by cross-correlation. Every channel is then compared with every lead by Pearson's $r$, without a
lag and at the best one.

An adaptive canceller [@widrow1975] predicts the ECG less its median beat, $d_k$, from delayed
sensor samples $\mathbf{u}_k$. With $e_k = d_k - \mathbf{w}^\top \mathbf{u}_k$, normalised least
mean squares (NLMS) takes the step

$$\mathbf{w} \leftarrow \mathbf{w} +
\frac{\mu\, e_k\, \mathbf{u}_k}{\epsilon + \lVert \mathbf{u}_k \rVert^2},$$ {#eq:nlms}

and recursive least squares (RLS) holds the weights that minimise

$$\sum_{i \le k} \lambda^{k-i} \left(d_i - \mathbf{w}^\top \mathbf{u}_i\right)^2 +
\delta \lVert \mathbf{w} \rVert^2 .$$ {#eq:rls}

Here $\mu$ is the step size, $\lambda$ sets the memory, and $\epsilon$ and $\delta$ keep the weights
small while the sensors are still. Both @eq:nlms and @eq:rls run forwards and backwards in time.
Each half second is predicted with weights learnt elsewhere, and the prediction is subtracted only
where it explains part of $d_k$. The signal-to-noise ratio (SNR) of this part is a ratio of powers
above 0.5 Hz, since a high-pass filter removes slower drift without any sensor.

The prediction of RLS also feeds the quality index. It caps a window's quality, so that the window
is poor wherever the predicted artefact alone brings the SNR under 5 dB, which is Pyysing's highest
level of noise. For both uses, the control is an *unrelated* sensor: the same one played backwards.
"""

_STRESS_LIMITS = """Added noise is not quite movement. It does not follow what the wearer does, it
never saturates the amplifier, and it comes on top of whatever noise a record already had. One
source of noise serves all records, so the intervals allow for other people but not for other noise.
Beat types that few subjects have are confounded with those subjects. The quality index predicts
detection errors, and does not certify a window as fit for measuring ST or QT."""

_SENSOR_LIMITS = """Correlation shows that a sensor and a lead move together, not why. The
cancellers are linear and use the whole recording, so they neither remove what the sensors do not
see nor show what a real-time device would reach. The results with sensors have no confidence
intervals, and describe these recordings only."""


def choose_records(
    chapter: Any,
    dataset: str | None,
    movement_dataset: str | None,
    sessions: Sequence[Any],
    most: int | None,
) -> tuple[list[Record], list[Record]]:
    """Return the records of the stress test and those with sensors. One list may be empty."""
    if not (dataset or movement_dataset or sessions):
        raise EcgError("There is nothing to study. Set dataset, movement_dataset or sessions.")
    records = chapter.dataset(dataset) if dataset else []
    movers = session_records(sessions, locate=chapter.file)
    if not sessions and movement_dataset:
        movers = chapter.dataset(movement_dataset)
    return records, movers[:most]


def choose_noise(
    chapter: Any, records: Sequence[Record], noise: str, file: str | None, read: dict[str, Any]
) -> Record | str:
    """Return the noise record that the parameters name, or the name of a simulated noise."""
    if records and file:
        source = list_records(chapter.file(file), read=read)[0]
        for path in source.files:
            chapter.file(path)
        return source
    if records and not noise.startswith("synthetic"):
        return noise_record(chapter.dataset("nstdb"), noise)
    return noise


def choose_leads(movers: Sequence[Record], leads: list[str] | None) -> list[str] | None:
    """Return the leads to analyse: those given, else three of the phantom's, else None for all."""
    return leads or (_PHANTOM_LEADS if movers and movers[0].database == "phantom" else None)


def starts_with_beats(record: Record) -> bool:
    """Tell whether the first 10 s of the first lead are unbroken ECG with labelled beats."""
    ecg, labels = record.read().crop(0, 10), record.beats()
    lead = check_ecg(ecg.signal, ecg.fs)[0][:, 0]
    labelled = labels is not None and (labels["sample"] < len(lead)).sum() >= 3
    return bool(labelled and ecg.duration_s >= 5 and is_live(lead) and np.isfinite(lead).all())


def write_question(chapter: Any, records: Sequence[Record], movers: Sequence[Record]) -> None:
    """State what the chapter asks."""
    asked = ["how much motion artefact can beat detection bear"] * bool(records)
    asked += ["what can inertial sensors do against such artefact"] * bool(records and movers)
    text = ", and ".join(asked) or "what can inertial sensors do against motion artefacts"
    chapter.question("{text}?", text=text.capitalize())


def write_data(
    chapter: Any, records: Sequence[Record], movers: Sequence[Record], settings: Mapping[str, Any]
) -> None:
    """Describe the records of each part, the noise and the detectors."""
    both = bool(records and movers)
    if both:
        chapter.text("### Records for the stress test")
    if records:
        chapter.describe(records)
        _write_noise(chapter, settings)
    if both:
        chapter.text("### Recordings with inertial sensors")
    if movers:
        chapter.describe(movers)
    if movers and movers[0].database == "phantom":
        chapter.text(
            "The phantom's artefact is a delayed and non-linear function of the movement at each "
            "electrode, with a further part that no sensor sees. The cancellers' settings were "
            "chosen on this model, partly on the first of its built-in recordings."
        )
    detectors = own_first(settings["detectors"])
    chapter.text(
        "### Detectors\n\n" * both
        + "Beats are found by {names}{gap}{cited}."
        + " The workbench's detector is described in @sec:networks." * (OURS in detectors),
        names=listing(map(detector_named, detectors), most=20),
        cited=(cited := chapter.cite(*detector_citations(detectors))),
        gap=" " * bool(cited),
    )


def _write_noise(chapter: Any, settings: Mapping[str, Any]) -> None:
    noise, lead, duration_s = settings["noise"], settings["lead"], settings["duration_s"]
    origin = ""
    if getattr(noise, "database", "") == "nstdb":
        origin = (
            " It is channel {channel} of the record {name} of the Noise Stress Test Database "
            "[@moody1984]." + " Most of that record's power is slow wander." * (noise.name == "ma")
        )
    elif not isinstance(noise, str):
        origin = " It is channel {channel} of that record."
    levels = sorted(set(settings["snrs_db"]), reverse=True)
    chapter.text(
        "The stress test adds {noise} to {lead} of {part}, at {levels} dB ({rule}){when}." + origin,
        noise=noise_phrase(noise),
        lead=f"lead {lead}" if lead else "the first lead",
        part=f"the first {duration_s:g} s of each record" if duration_s else "each record",
        levels=listing((number(level, "g") for level in levels), most=20),
        rule=DEFINITIONS[settings["definition"]],
        when=", in PhysioNet’s two-minute bursts, which alone are scored"
        * bool(settings["schedule"]),
        channel=f"{settings['noise_channel']} (counting from 0)",
        name=f"‘{getattr(noise, 'name', '')}’",
    )


def write_method(chapter: Any, records: Sequence[Record], movers: Sequence[Record]) -> None:
    """Explain the method of each part that is switched on."""
    parts = [_STRESS_METHOD * bool(records), _QUALITY_METHOD, _SENSOR_METHOD * bool(movers)]
    chapter.text("\n\n".join(filter(None, parts)))


def write_limits(chapter: Any, records: Sequence[Record], movers: Sequence[Record]) -> None:
    """State the limits of each part that is switched on."""
    parts = [_STRESS_LIMITS * bool(records), _SENSOR_LIMITS * bool(movers)]
    chapter.text("\n\n".join(filter(None, parts)))
