"""The built-in QRS detectors by name, and the calls to those of other libraries."""

from collections.abc import Iterable

import numpy as np

from ecglib._checks import checked
from ecglib.beats._methods import OURS, BuiltIn, Method, MethodLike, check_name, citations, resolve

# They learn their thresholds on the first seconds, and fail or find nothing in a shorter signal.
_SHORTEST_S = 10.0

# Some peers fix a wavelet or a filter in samples, so they find the QRS band at certain rates only.
_ANY_FS = (0.0, np.inf)
_HOLTER_FS = (250.0, 360.0)


def _neurokit(name: str, *papers: str, clean: bool, fs: tuple[float, float] = _ANY_FS) -> BuiltIn:
    target = "ecglib.beats._detectors:neurokit_detect"
    return BuiltIn(target, (*papers, "makowski2021"), (name, clean), fs_range=fs)


BUILT_IN = {
    OURS: BuiltIn("ecglib.beats._network:network_detect", all_leads=True),
    "neurokit": _neurokit("neurokit", clean=True),
    "pantompkins1985": _neurokit("pantompkins1985", "pan1985", clean=True, fs=(200, 360)),
    "hamilton2002": _neurokit("hamilton2002", "hamilton2002", clean=True, fs=(200, 360)),
    "elgendi2010": _neurokit("elgendi2010", "elgendi2010", clean=True),
    # These three filter the raw signal themselves.
    "kalidas2017": _neurokit("kalidas2017", "kalidas2017", clean=False, fs=_HOLTER_FS),
    "khamis2016": BuiltIn(
        "ecglib.beats._quick_peers:slope_envelope",
        ("khamis2016", "makowski2021"),
        fs_range=(250, 500),
    ),
    "zong2003": BuiltIn("ecglib.beats._quick_peers:curve_length", ("zong2003", "makowski2021")),
    "xqrs": BuiltIn("ecglib.beats._detectors:xqrs", ("xie2023",), fs_range=_HOLTER_FS),
    "gqrs": BuiltIn("ecglib.beats._detectors:gqrs", ("xie2023",), fs_range=_HOLTER_FS),
    "sleepecg": BuiltIn(
        "ecglib.beats._detectors:sleepecg", ("brunner2023",), fs_range=(100, np.inf)
    ),
    "kujala2023": BuiltIn("ecglib.beats._thesis_detectors:find_r_peaks", ("kujala2023",)),
    "pyysing2018": BuiltIn(
        "ecglib.beats._thesis_detectors:wavelet_db6", ("pyysing2018", "pal2010")
    ),
    "mellestrand2017": BuiltIn(
        "ecglib.beats._thesis_detectors:shannon_energy", ("mellestrand2017", "kathirvel2011")
    ),
}
DETECTORS = tuple(BUILT_IN)


def check_detector(name: str) -> None:
    """Refuse a name that is neither built in nor of the form `module:function`."""
    check_name("detector", name, BUILT_IN)


def resolve_detector(method: MethodLike) -> Method:
    """Turn a name, a `module:function` or a callable into a `Method`."""
    return resolve("detector", method, BUILT_IN)


@checked
def detector_citations(detectors: Iterable[MethodLike]) -> list[str]:
    """Return the bibliography keys of these detectors, for `Chapter.cite`.

    Parameters
    ----------
    detectors
        Names or functions, as `detect_beats` takes them. Your own have no keys.

    Returns
    -------
    list of str
        Each key once, in the detectors' order.

    Examples
    --------
    >>> detector_citations(["pantompkins1985", "mine:detect"])
    ['pan1985', 'makowski2021']
    """
    return citations(detectors, BUILT_IN)


def long_enough(lead: np.ndarray, fs: float) -> np.ndarray:
    """Mirror a short lead until a detector has the seconds that it learns from."""
    return np.pad(lead, (0, max(0, round(_SHORTEST_S * fs) - len(lead))), mode="symmetric")


def neurokit_detect(lead: np.ndarray, fs: float, method: str, clean: bool) -> np.ndarray:
    """Run one of NeuroKit2's detectors, after the cleaning of the same name if `clean`."""
    import neurokit2 as nk

    lead = long_enough(lead, fs)
    if clean:
        lead = nk.ecg_clean(lead, sampling_rate=fs, method=method)
    return np.asarray(nk.ecg_findpeaks(lead, sampling_rate=fs, method=method)["ECG_R_Peaks"])


def xqrs(lead: np.ndarray, fs: float) -> np.ndarray:
    """Run wfdb's XQRS."""
    from wfdb.processing import xqrs_detect

    return xqrs_detect(long_enough(lead, fs), fs, verbose=False)


def gqrs(lead: np.ndarray, fs: float) -> np.ndarray:
    """Run wfdb's port of GQRS, whose thresholds are in mV."""
    from wfdb.processing import gqrs_detect

    return gqrs_detect(long_enough(lead, fs), fs)


def sleepecg(lead: np.ndarray, fs: float) -> np.ndarray:
    """Run SleepECG's variant of Pan-Tompkins."""
    from sleepecg import detect_heartbeats

    return detect_heartbeats(long_enough(lead, fs), fs)
