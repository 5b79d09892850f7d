"""Templates for a whole dataset, with saved sessions replayed on the records they belong to."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib._files import file_stems
from ecglib.errors import EcgError
from ecglib.io import Record, Reviewed
from ecglib.vcg import (
    Extraction,
    Fingerprint,
    TemplateSession,
    TemplateSettings,
    load_session,
    make_templates,
)

_FEWEST_LEVELS_FOR_SLOPE, _FEWEST_LEVELS_FOR_INTERVAL = 3, 6
# The column of `summarise_templates` that counts each status. Together they hold every beat.
FATES = {
    "kept": "averaged",
    "ectopic": "ectopic",
    "before_ectopic": "before_ectopic",
    "outlier": "outliers",
    "extra": "extra",
    "rare_rate": "rare_rate",
    "incomplete": "incomplete",
    "out_of_range": "out_of_range",
    "marked": "marked",
    "dropped": "dropped",
}


@dataclass(frozen=True)
class TemplateJob:
    """A record, and the settings or session to make its templates with."""

    name: str
    record: Record
    settings: TemplateSettings | TemplateSession


@checked
def plan_templates(
    records: Iterable[Record],
    settings: TemplateSettings,
    sessions: Iterable[str | os.PathLike[str]] = (),
) -> list[TemplateJob]:
    """Give each session file to the record it was made on, and `settings` to the other records.

    A session that fits no record is refused, so that edits are never lost in silence.
    """
    jobs: dict[str, TemplateJob] = {}
    for record in records:
        if record.name in jobs:
            raise EcgError(
                f"Two records are called {record.name!r}. List each dataset once, and give "
                "datasets that share a name a stage each, or one dataset for their parent folder."
            )
        jobs[record.name] = TemplateJob(record.name, record, settings)
    prints: dict[str, Fingerprint | None] = {}
    for path in sessions:
        session = load_session(path)
        wanted = session.recording
        for job in sorted(jobs.values(), key=lambda job: not job.name.endswith(wanted.name)):
            if job.name not in prints:
                prints[job.name] = _fingerprint(job.record)
            if (found := prints[job.name]) and wanted.matches(found):
                break
        else:
            raise EcgError(
                f"{path} belongs to a different record: it was made on {wanted}, and no record of "
                "this dataset has those samples. Add that record, read with the same options."
            )
        if isinstance(job.settings, TemplateSession):
            raise EcgError(f"{path} is a second session for record {job.name!r}. Keep only one.")
        jobs[job.name] = replace(job, settings=session)
    return list(jobs.values())


@checked
def record_templates(job: TemplateJob) -> Extraction:
    """Read a job's record and run `extract_templates`, on its reviewed beats if it has any."""
    recording = replace(job.record.read(), name=job.name)
    return make_templates(recording, job.settings, Reviewed.of(job.record))


@checked
def summarise_templates(results: Mapping[str, Extraction]) -> pd.DataFrame:
    """Return a row per record: levels, rates, the use of its beats, edits, and QT against rate.

    The counts of `FATES` add up to `beats`. The QT slope is the Theil-Sen estimate over three or
    more levels, in ms per 10 bpm, with its 95 % interval.
    """
    from scipy.stats import theilslopes

    rows = []
    for name, result in results.items():
        levels, status, edits = result.library.measures(), result.beats["status"], result.edits
        timed = levels.dropna(subset="qt_ms")
        slope = low = high = np.nan
        if len(timed) >= _FEWEST_LEVELS_FOR_SLOPE:
            slope, _, low, high = theilslopes(timed["qt_ms"], timed["heart_rate_bpm"])
        if len(timed) < _FEWEST_LEVELS_FOR_INTERVAL:
            low = high = np.nan
        rows.append(
            {
                "record": name,
                "leads": ", ".join(result.library.leads),
                "levels": len(levels),
                "lowest_bpm": levels["heart_rate_bpm"].iloc[0],
                "highest_bpm": levels["heart_rate_bpm"].iloc[-1],
                "beats": len(status),
                **{column: (status == fate).sum() for fate, column in FATES.items()},
                "qt_slope_ms_per_10_bpm": 10 * slope,
                "qt_slope_low": 10 * low,
                "qt_slope_high": 10 * high,
                "beats_added": len(edits.added),
                "beats_removed": len(edits.removed),
                "beats_dropped": len(edits.dropped),
                "levels_edited": len(edits.levels),
            }
        )
    return pd.DataFrame(rows)


@checked
def save_libraries(results: Mapping[str, Extraction], folder: str | os.PathLike[str]) -> None:
    """Write each record's library into `folder` as JSON, CSV and MATLAB, named after the record."""
    for name, stem in file_stems(results).items():
        for suffix in ("json", "csv", "mat"):
            results[name].library.save(Path(folder, f"{stem}.{suffix}"))


def _fingerprint(record: Record) -> Fingerprint | None:
    try:
        return Fingerprint.of(record.read())
    except EcgError:  # it will be listed as a failure when its turn comes
        return None
