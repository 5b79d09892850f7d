"""What each filter does to the waveform, and how much noise it takes away."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecglib._checks import Signed, checked
from ecglib.errors import EcgError
from ecglib.filters import (
    ImpulseTest,
    apply_filter,
    describe_filter,
    frequency_response,
    impulse_test,
)
from ecglib.io import Record
from ecglib.noise import KINDS, noise_gain, recorded_noise, synthetic_noise
from ecglib.recording import Recording
from ecglib.stages.filter_selection._excerpts import pick_leads
from ecglib.waves import as_array, delineate, wave_amplitudes

_SMALLEST_R_MV = 0.3  # a percentage of less says nothing
_ST_OFFSET_MS = 60.0
_SHORTEST_S = 4.0
_EDGE_S = 1.0
_HALF_POWER_DB = -3.0103
_TIE_PERCENT = 0.05
# Each kind of noise is cut to its own band, or a high-pass would get credit for all of them: in
# nstdb, 87 % of the power of `ma` and 61 % of that of `em` is wander, below 1 Hz.
_OWN_BAND = {"bw": {"lowpass_hz": 1}, "ma": {"highpass_hz": 5}, "em": {"highpass_hz": 1}}
_BAND_ORDER = 8
_REMOVED = [f"{kind}_removed" for kind in KINDS]
_last_read: dict[str, tuple[Record, list[tuple[int, int]], Recording]] = {}


class Bench(NamedTuple):
    """Filters on test signals: a row for each in `table`, and the curves by name."""

    table: pd.DataFrame
    responses: dict[str, tuple[np.ndarray, np.ndarray]]
    impulses: dict[str, ImpulseTest]


@checked
def bench_filters(filters: Mapping[str, Any], fs: float, *, mains_hz: float = 50.0) -> Bench:
    """Take each filter's frequency response and impulse test at the rate `fs`.

    `low_hz` and `high_hz` in the table are the outermost frequencies within 3 dB of the greatest
    gain; they are NaN where the filter passes all the way to 0 Hz or to ``fs / 2``.
    """
    responses, impulses, rows = {}, {}, []
    for name, spec in filters.items():
        hz, gain_db = responses[name] = frequency_response(spec, fs, mains_hz=mains_hz)
        test = impulses[name] = impulse_test(spec, fs, mains_hz=mains_hz)
        passing = hz[gain_db >= gain_db.max() + _HALF_POWER_DB - 0.02]
        rows.append(
            {
                "filter": name,
                "description": describe_filter(spec),
                "low_hz": passing[0] if passing[0] > hz[1] else np.nan,
                "high_hz": passing[-1] if passing[-1] < hz[-1] else np.nan,
                "offset_uv": 1000 * test.offset_mv,
                "slope_uv_s": 1000 * test.slope_mv_s,
                "impulse_passed": test.passed,
            }
        )
    return Bench(pd.DataFrame(rows), responses, impulses)


@checked
def measure_fidelity(
    record: Record,
    *,
    filters: Mapping[str, Any],
    leads: Sequence[str] | None = None,
    duration_s: float = 10.0,
    noise_records: Sequence[Record] = (),
    snr_db: Signed = 6.0,
    mains_hz: float = 50.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Measure each filter on the start of one record, which needs no labels.

    Returns
    -------
    pandas.DataFrame
        A row per filter and lead. `st_change_uv` and `r_change_percent` are filtered minus
        unfiltered, at the same points, as medians over beats. ``<kind>_removed`` is the percentage
        of the power of added noise that the filter takes away, measured in the first lead. Noise
        comes from the one of `noise_records` that has the kind's name, or else is simulated.
        Wander is first cut to below 1 Hz, electrode motion to above 1 Hz, and muscle noise to
        above 5 Hz.
    """
    recording = pick_leads(record.read(), leads).crop(0, duration_s)
    signal, fs = recording.signal, recording.fs
    points = as_array(delineate(signal, fs))
    if recording.duration_s < _SHORTEST_S or not len(points):
        raise EcgError(
            f"Record {record.name} needs at least {_SHORTEST_S:g} s with beats in its first "
            f"{duration_s:g} s. Raise duration_s, or leave the record out."
        )
    first = int(np.argmax(np.nan_to_num(signal).std(axis=0) > 0))
    record_seed = zlib.crc32(f"{seed}/{record.name}".encode())
    noises = _noises(recording, noise_records, mains_hz, record_seed)
    noises *= noise_gain(np.tile(signal[:, [first]], len(KINDS)), noises, fs, snr_db)
    inner = slice(round(_EDGE_S * fs), -round(_EDGE_S * fs))
    st_before, r_before = _st_and_r(signal, points, fs)
    r_before = r_before.where(r_before >= _SMALLEST_R_MV)

    tables = []
    for name, spec in filters.items():
        st_after, r_after = _st_and_r(apply_filter(signal, fs, spec), points, fs)
        table = {"record": record.name, "fs": fs, "filter": name, "lead": recording.leads}
        table["st_change_uv"] = (st_after - st_before).median() * (
            1000 if recording.calibrated else np.nan
        )
        table["r_change_percent"] = 100 * (r_after / r_before - 1).median()
        # Each is filtered alone, so that an automatic notch fires only where there is hum.
        alone = apply_filter(signal[:, first], fs, spec)
        for column, noise in zip(_REMOVED, noises.T, strict=True):
            left = apply_filter(signal[:, first] + noise, fs, spec) - alone
            known = np.isfinite(left[inner])
            kept = left[inner][known].var() / noise[inner][known].var() if known.any() else np.nan
            table[column] = np.where(st_after.columns == first, 100 * (1 - kept), np.nan)
        tables.append(pd.DataFrame(table | {"subject": record.subject}))
    return pd.concat(tables, ignore_index=True)


def _st_and_r(
    signal: np.ndarray, points: np.ndarray, fs: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return ST level and R amplitude, each as beats x leads."""
    each = [wave_amplitudes(lead, points, fs, _ST_OFFSET_MS) for lead in signal.T]
    st, r = (np.transpose([one[key] for one in each]) for key in ("st_level_mv", "r_amplitude_mv"))
    return pd.DataFrame(st), pd.DataFrame(r)


def _read_noise(record: Record) -> Recording:
    """Read each kind's record once while its files stay as they are, and not once for each ECG."""
    if not record.files:
        return record.read()
    state = [
        (file.stat().st_mtime_ns, file.stat().st_size) for file in record.files if file.exists()
    ]
    if (last := _last_read.get(record.name)) is None or last[:2] != (record, state):
        last = _last_read[record.name] = record, state, record.read()
    return last[2]


def _noises(
    recording: Recording, noise_records: Sequence[Record], mains_hz: float, seed: int
) -> np.ndarray:
    sources = {record.name: record for record in noise_records}
    length, fs, columns = len(recording.signal), recording.fs, []
    for kind in KINDS:
        if kind in sources:
            source = _read_noise(sources[kind])
            start_s = np.random.default_rng(seed).uniform(0, source.duration_s)
            noise = recorded_noise(source, length, fs, start_s=start_s)
        else:
            noise = synthetic_noise(kind, length, fs, seed=seed, mains_hz=mains_hz)
        if band := _OWN_BAND.get(kind):
            noise = apply_filter(noise, fs, {"type": "butterworth", "order": _BAND_ORDER, **band})
        columns.append(noise)
    return np.hstack(columns)


@checked
def summarise_fidelity(results: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Pool records into a row per filter.

    `st_uv` and `r_percent` are the 95th percentiles of the size of the change, over records and
    leads. The noise columns are means over records, and `removed` is the mean of the four.
    """
    table = pd.concat(results.values(), ignore_index=True)
    changes = (
        table[["st_change_uv", "r_change_percent"]].abs().set_axis(["st_uv", "r_percent"], axis=1)
    )
    summary = changes.groupby(table["filter"], sort=False).quantile(0.95)
    removed = table.groupby("filter", sort=False)[_REMOVED].mean()
    return summary.join(removed).assign(removed=removed.mean(axis=1)).reset_index()


@checked
def choose_overall(
    summary: pd.DataFrame, *, st_limit_uv: float = 25.0, r_limit_percent: float = 5.0
) -> str | None:
    """Name the filter that removes most noise within both limits, or None if none keeps them.

    This goes by the estimates; `judge_fidelity` goes by their confidence intervals.
    A limit that could not be measured, such as ST in uncalibrated records, is not kept.
    """
    within = summary[(summary["st_uv"] <= st_limit_uv) & (summary["r_percent"] <= r_limit_percent)]
    best = within[within["removed"] >= within["removed"].max() - _TIE_PERCENT]
    return None if best.empty else str(best["filter"].iloc[0])
