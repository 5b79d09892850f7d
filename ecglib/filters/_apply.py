"""Run a declared filter over a signal that may have gaps."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ecglib._arrays import bridge_gaps, true_runs
from ecglib._checks import as_leads, check_fs, checked
from ecglib.filters._choice import FilterChoice
from ecglib.filters._declaration import parse_filter
from ecglib.filters._kinds import Notch, Step
from ecglib.filters._mains import find_mains

_LONGEST_BRIDGE_S = 0.25


@checked
def apply_filter(signal: Any, fs: float, spec: Any) -> np.ndarray:
    """Filter a signal.

    Parameters
    ----------
    signal
        1-D or samples x leads, in any unit. Gaps (NaN) stay gaps. One of up to 0.25 s is bridged
        while filtering; the stretches either side of a longer one are filtered apart.
    fs
        Sampling rate in Hz. A low-pass edge or a notch above ``fs / 2`` is left out.
    spec
        A name in `PRESETS`; a mapping whose ``type`` is ``butterworth``, ``fir``,
        ``savitzky_golay``, ``notch`` or ``neurokit2``; a ``function(lead, fs)`` or its
        ``module:function`` name; a list of these, run in turn; or a `FilterChoice`.

    Returns
    -------
    numpy.ndarray
        A new array of the signal's shape.

    Notes
    -----
    Kijonka's FIR filters are Kaiser-window designs that meet the published ripple and attenuation,
    because the Parks-McClellan method does not converge for them.

    References
    ----------
    Kijonka, Vavra, Penhaker and Kubicek (2024). Representative QRS loop of the VCG record
    evaluation. Frontiers in Physiology 14, 1260074. https://doi.org/10.3389/fphys.2023.1260074

    Examples
    --------
    >>> band = {"type": "butterworth", "highpass_hz": 0.5, "lowpass_hz": 40, "order": 4}
    >>> apply_filter(np.ones(1000), 500, [band, "notch"]).shape
    (1000,)
    """
    steps = parse_filter(spec.filter if isinstance(spec, FilterChoice) else spec)
    fs = check_fs(fs)
    leads = as_leads(signal).astype(float)
    leads[np.isinf(leads)] = np.nan
    for step in steps if len(leads) else ():
        # One decision for all leads and stretches, so that I + III = II still holds.
        for settled in settle_notch([step], find_mains(leads, fs) if step == Notch() else None):
            leads = _around_gaps(settled, leads, fs)
    return leads.reshape(np.shape(signal))


def settle_notch(steps: Iterable[Step], mains_hz: float | None) -> list[Step]:
    """Tune each automatic notch to `mains_hz`, or drop it if that is None."""
    return [
        Notch(mains_hz) if step == Notch() else step
        for step in steps
        if step != Notch() or mains_hz is not None
    ]


def _around_gaps(step: Step, leads: np.ndarray, fs: float) -> np.ndarray:
    missing = np.isnan(leads)
    if not missing.any():
        return step(leads, fs)
    bridged, filtered = bridge_gaps(leads), np.full(leads.shape, np.nan)
    for column, absent in enumerate(missing.T):
        usable = np.full(len(leads), not absent.all())
        for start, stop in true_runs(absent):
            if stop - start > _LONGEST_BRIDGE_S * fs:
                usable[start:stop] = False
        for start, stop in true_runs(usable):
            filtered[start:stop, [column]] = step(bridged[start:stop, [column]], fs)
    filtered[missing] = np.nan
    return filtered
