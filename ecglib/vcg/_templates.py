"""The whole path from a recording to its template library (Kujala 2023, chapter 4)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ecglib._brief import brief
from ecglib._checks import checked
from ecglib._wording import count
from ecglib.beats import align_beats, detect_beats, find_r_peaks
from ecglib.errors import EcgError
from ecglib.filters import apply_filter, describe_filter
from ecglib.io import Reviewed
from ecglib.recording import Recording
from ecglib.vcg._library import TemplateLibrary
from ecglib.vcg._rate_levels import Level, average_level, level_beats
from ecglib.vcg._session import Edits, Fingerprint, TemplateSession, TemplateSettings
from ecglib.vcg._transforms import dead_leads, has_frank, missing_leads, to_vcg

# An edit names any detection this near, so it survives a change of filter or detector.
SAME_BEAT_S = 0.075


@checked
@brief
@dataclass(frozen=True, eq=False)
class Extraction:
    """A template library, and the account of how it was made.

    Attributes
    ----------
    library
        The templates.
    beats
        A row per beat: `sample`, `time_s`, `added` by hand, `rr_class`, smoothed
        `heart_rate_bpm`, `level` (from 1; 0 for none), `difference_percent` and `status`.
    thresholds_percent
        The outlier threshold that held at each level.
    settings, edits
        The settings and hand edits that were applied.

    Examples
    --------
    >>> from ecglib import phantom, vcg
    >>> result = vcg.extract_templates(phantom.simulate().recording)
    >>> int((result.beats["status"] == "kept").sum()) == result.library.templates[0].count
    True
    """

    library: TemplateLibrary
    beats: pd.DataFrame
    thresholds_percent: tuple[float, ...]
    settings: TemplateSettings
    edits: Edits

    def _title(self) -> str:
        return f"Extraction of {count(len(self.library.templates), 'template')}"

    def _rows(self) -> list[tuple[str, int]]:
        return [("beats", len(self.beats)), *self.beats["status"].value_counts().items()]


@checked
def extract_templates(
    recording: Recording, settings: TemplateSettings | TemplateSession | None = None
) -> Extraction:
    """Make the mean beat at each heart rate.

    Parameters
    ----------
    recording
        Any leads, at any sampling rate. Those that cannot give a VCG are kept as they are.
    settings
        A `TemplateSettings`, or a saved session, whose edits are then replayed. A session made on
        another recording is refused.

    Returns
    -------
    Extraction
        The library, and what became of each beat.

    Notes
    -----
    Departures from Kujala: beats are cut where they were detected, and the corrected RR series
    gives only the rate; premature beats and the beats before them are left out; beats are aligned
    by least squares; and the window follows the rate.

    References
    ----------
    Kujala (2023). Extracting heart rate dependent electrocardiogram templates for a body emulator
    environment. Master's thesis, University of Oulu.

    Examples
    --------
    >>> from ecglib import phantom
    >>> ramp = phantom.simulate(heart_rate=60, end_heart_rate=120, duration=120).recording
    >>> len(extract_templates(ramp, TemplateSettings(levels=4)).library.templates)
    4
    """
    return make_templates(recording, settings, None)


def make_templates(
    recording: Recording,
    settings: TemplateSettings | TemplateSession | None,
    reviewed: Reviewed | None,
) -> Extraction:
    """Do the work of `extract_templates`, with any reviewed beats in place of the detector's."""
    edits = Edits()
    if isinstance(settings, TemplateSession):
        settings.require(Fingerprint.of(recording))
        edits, settings = settings.edits, settings.settings
    settings = TemplateSettings() if settings is None else settings
    if not isinstance(settings, TemplateSettings):
        raise EcgError(
            f"Give a TemplateSettings, or a session from load_session, not {settings!r}."
        )
    leads = filter_leads(choose_leads(recording, settings.transform), settings)
    found = reviewed.samples if reviewed else find_beats(leads, settings)
    positions = edit_beats(found, edits, leads.fs)
    try:
        table = level_beats(positions, leads.fs, settings, reviewed)
        levels = average_levels(
            leads, align_levels(leads, table), settings.threshold_percent, edits
        )
    except EcgError as error:
        raise EcgError(f"{recording._label} gives no templates. {error}") from error
    return assemble(leads, table, levels, settings, edits)


@checked
def choose_leads(
    recording: Recording, transform: str | tuple[tuple[float, ...], ...] = "auto"
) -> Recording:
    """Return the leads that templates are made of: X, Y and Z, or the recording's own.

    Parameters
    ----------
    recording
        Any leads. Those that are flat or empty throughout are left out.
    transform
        As in `TemplateSettings`. ``"auto"`` takes the Frank leads, else Kors' regression, else
        the leads as they are.

    Returns
    -------
    Recording
        The leads, with a note of where they came from.

    Examples
    --------
    >>> from ecglib import phantom
    >>> ecg = phantom.simulate().recording
    >>> choose_leads(ecg).leads, choose_leads(ecg.select(["II", "V5"])).leads
    (['X', 'Y', 'Z'], ['II', 'V5'])
    """
    dead = dead_leads(recording)
    alive = [lead for lead in recording.leads if lead not in dead]
    if not alive:
        raise EcgError(f"{recording._label} is flat or empty in every lead.")
    live = recording
    if dead:
        note = f"Flat or empty, and left out: {', '.join(dead)}."
        live = replace(recording.select(alive), notes=(*recording.notes, note))
    if transform == "none" or (transform == "auto" and not has_frank(live) and missing_leads(live)):
        return replace(live, notes=(*live.notes, "The templates are of the recording's own leads."))
    return to_vcg(live, transform if isinstance(transform, str) else np.array(transform))


def filter_leads(leads: Recording, settings: TemplateSettings) -> Recording:
    """Apply the settings' filter."""
    return replace(
        leads,
        signal=apply_filter(leads.signal, leads.fs, settings.filter),
        notes=(*leads.notes, f"Filter: {describe_filter(settings.filter)}."),
    )


def find_beats(leads: Recording, settings: TemplateSettings) -> np.ndarray:
    """Run the settings' detector on filtered leads."""
    signal = leads.lead(settings.detection_lead) if settings.detection_lead else leads.signal
    if settings.detector != "kujala2023":
        return detect_beats(signal, leads.fs, settings.detector)
    return find_r_peaks(
        leads.lead(settings.detection_lead or leads.leads[0]),
        leads.fs,
        min_height=settings.peak_height_mv,
        min_prominence=settings.peak_prominence_mv,
        min_distance_ms=settings.peak_distance_ms,
        max_width_ms=settings.peak_width_ms,
        clean=False,
    )


def near(positions: np.ndarray, others: tuple[int, ...], fs: float) -> np.ndarray:
    """Flag the positions that mean the same beat as one of `others`."""
    ordered, reach = np.sort(others), SAME_BEAT_S * fs
    first, last = (np.searchsorted(ordered, positions + by) for by in (-reach, reach))
    return last > first


def edit_beats(detected: np.ndarray, edits: Edits, fs: float) -> np.ndarray:
    """Take out the removed beats and put in the added ones, each in place of any detection."""
    remaining = detected[~near(detected, edits.removed + edits.added, fs)]
    return np.union1d(remaining, np.array(edits.added, dtype=np.int64))


def average_levels(
    leads: Recording,
    used: pd.DataFrame,
    threshold_percent: float,
    edits: Edits,
    memo: dict[Any, Level] | None = None,
) -> list[Level]:
    """Make the template of each level of a table from `align_levels`.

    With one `memo` for every call on that table, only the levels whose edits changed are remade.
    """
    memo = {} if memo is None else memo
    changes, levels = edits.by_level(level_rates(used)), []
    for index, (_, beats) in enumerate(used.groupby("level")):
        dropped = near(beats["sample"].to_numpy(), edits.dropped, leads.fs)
        key = (index, dropped.tobytes(), threshold_percent, changes.get(index))
        if key not in memo:
            memo[key] = average_level(
                leads.signal,
                leads.fs,
                beats["aligned"].to_numpy(),
                beats["heart_rate_bpm"].to_numpy(),
                dropped,
                threshold_percent=threshold_percent,
                edit=changes.get(index),
            )
        levels.append(memo[key])
    return levels


def align_levels(leads: Recording, table: pd.DataFrame) -> pd.DataFrame:
    """Return the beats that have a level, `aligned` together so that levels share one anchor."""
    used = table[table["level"] > 0]
    return used.assign(aligned=align_beats(leads.signal, leads.fs, used["sample"].to_numpy()))


def level_rates(table: pd.DataFrame) -> np.ndarray:
    """Return the mean rate of each level."""
    return table[table["level"] > 0].groupby("level")["heart_rate_bpm"].mean().to_numpy()


def assemble(
    leads: Recording,
    table: pd.DataFrame,
    levels: list[Level],
    settings: TemplateSettings,
    edits: Edits,
) -> Extraction:
    """Bind the levels into a library, and enter each beat's fate in the table."""
    table = table.assign(added=table["sample"].isin(edits.added), difference_percent=np.nan)
    for number, level in enumerate(levels, 1):
        rows = table["level"] == number
        table.loc[rows, "difference_percent"] = level.difference_percent
        table.loc[rows, "status"] = level.status
    library = TemplateLibrary(
        tuple(level.template for level in levels),
        leads.fs,
        tuple(leads.leads),
        source=leads.name,
        simulated=leads.simulated,
        calibrated=leads.calibrated,
        notes=tuple(leads.notes),
    )
    thresholds = tuple(level.threshold_percent for level in levels)
    return Extraction(library, table, thresholds, settings, edits)
