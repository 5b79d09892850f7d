"""Linear maps between the 12-lead ECG and the orthogonal leads X, Y and Z."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ecglib._checks import checked
from ecglib.errors import EcgError, unknown
from ecglib.leads import FRANK, INDEPENDENT, STANDARD, twelve_from_eight
from ecglib.recording import Recording

# Dower's lead vectors. Rows are I, II and V1 to V6; columns are X (left), Y (down) and Z (back).
DOWER = np.array(
    [
        [0.632, -0.235, 0.059],
        [0.235, 1.066, -0.132],
        [-0.515, 0.157, -0.917],
        [0.044, 0.164, -1.387],
        [0.882, 0.098, -1.277],
        [1.213, 0.127, -0.601],
        [1.125, 0.127, -0.086],
        [0.831, 0.076, 0.230],
    ]
)
# Rows are X, Y and Z; columns are I, II and V1 to V6.
MATRICES = {
    "kors": np.array(
        [
            [0.38, -0.07, -0.13, 0.05, -0.01, 0.14, 0.06, 0.54],
            [-0.07, 0.93, 0.06, -0.02, -0.05, 0.06, -0.17, 0.13],
            [0.11, -0.23, -0.43, -0.06, -0.14, -0.20, -0.11, 0.31],
        ]
    ),
    "inverse_dower": np.linalg.pinv(DOWER),
}
MEASURED_NOTE = "X, Y and Z are the measured Frank leads."
# Each limb lead as a combination of I and II.
_LIMB = dict(zip(STANDARD[:6], twelve_from_eight(np.eye(2, 8)).T, strict=False))


@dataclass(frozen=True)
class Moments:
    """Sums of products of I, II, V1 to V6, X, Y and Z about their means: all that a fit needs."""

    products: np.ndarray
    samples: int


@checked
def to_vcg(recording: Recording, method: str | np.ndarray = "kors") -> Recording:
    """Return the vectorcardiogram: X to the left, Y to the feet and Z to the back.

    Parameters
    ----------
    recording
        It needs V1 to V6 and any two limb leads, or measured Frank leads.
    method
        ``"kors"`` (Kors' regression) or ``"inverse_dower"`` derive X, Y and Z from the standard
        leads, even beside measured ones, so that the two can be compared; a recording that has
        Frank leads but not the standard ones gives its Frank leads. ``"frank"`` asks for the
        measured leads, and ``"auto"`` takes them where present and not flat, else Kors'. A 3 x 8
        matrix over I, II and V1 to V6, as from `fit_transform`, is applied as it is.

    Returns
    -------
    Recording
        Leads X, Y and Z, in the unit of the input. The last note says where they came from.

    References
    ----------
    Kors, van Herpen, Sittig and van Bemmel (1990). Reconstruction of the Frank vectorcardiogram
    from standard electrocardiographic leads: diagnostic comparison of different methods. European
    Heart Journal 11(12), 1083-1092. doi:10.1093/oxfordjournals.eurheartj.a059647

    Edenbrandt and Pahlm (1988). Vectorcardiogram synthesized from a 12-lead ECG: superiority of the
    inverse Dower matrix. Journal of Electrocardiology 21(4), 361-367.
    doi:10.1016/0022-0736(88)90113-6

    Examples
    --------
    >>> ecg = Recording(np.ones((500, 8)), 500, INDEPENDENT)
    >>> to_vcg(ecg).leads
    ['X', 'Y', 'Z']
    """
    if isinstance(method, str):
        if method not in (*MATRICES, "frank", "auto"):
            raise unknown("VCG method", method, (*MATRICES, "frank", "auto"))
        if uses_frank(recording, method):
            notes = (*recording.notes, MEASURED_NOTE)
            return replace(recording.select(FRANK), notes=notes)
        name = "kors" if method == "auto" else method
        matrix = MATRICES[name]
        origin = "Kors' regression" if name == "kors" else "the inverse Dower matrix"
    else:
        matrix, origin = checked_matrix(method), "a fitted matrix"
    return replace(
        recording,
        signal=independent_leads(recording) @ matrix.T,
        leads=FRANK,
        notes=(*recording.notes, f"X, Y and Z were derived by {origin}."),
    )


@checked
def from_vcg(recording: Recording) -> Recording:
    """Return the 12 standard leads that Dower's matrix gives for leads X, Y and Z.

    Parameters
    ----------
    recording
        It needs the leads X, Y and Z.

    Returns
    -------
    Recording
        The standard leads, in the unit of the input.

    References
    ----------
    Dower, Machado and Osborne (1980). On deriving the electrocardiogram from vectorcardiographic
    leads. Clinical Cardiology 3(2), 87-95. doi:10.1002/clc.1980.3.2.87

    Examples
    --------
    >>> from_vcg(Recording(np.ones((500, 3)), 500, FRANK)).signal.shape
    (500, 12)
    """
    return replace(
        recording,
        signal=twelve_from_eight(recording.select(FRANK).signal @ DOWER.T),
        leads=STANDARD,
        notes=(*recording.notes, "The 12 leads were derived from X, Y and Z by Dower's matrix."),
    )


@checked
def fit_transform(recordings: Recording | Iterable[Recording]) -> np.ndarray:
    """Fit a transform by least squares to recordings that hold both standard and Frank leads.

    Each recording's offsets are removed and its gaps skipped. Filter out baseline wander first.
    A fit to one person holds for that person: judge a fit on people that it has not seen.

    Parameters
    ----------
    recordings
        One or several, each with the standard leads and X, Y and Z in one unit.

    Returns
    -------
    numpy.ndarray
        A 3 x 8 matrix over I, II and V1 to V6, to pass to `to_vcg` as `method`.

    Examples
    --------
    >>> eight = np.random.default_rng(0).normal(size=(100, 8))
    >>> paired = Recording(np.hstack([eight, 2 * eight[:, :3]]), 500, INDEPENDENT + FRANK)
    >>> fit_transform(paired).diagonal().round(3).tolist()
    [2.0, 2.0, 2.0]
    """
    given = [recordings] if isinstance(recordings, Recording) else recordings
    return solve_transform([moments(recording) for recording in given])


def moments(recording: Recording) -> Moments:
    """Reduce a recording with standard and Frank leads to its sums of products."""
    both = np.hstack([independent_leads(recording), recording.select(FRANK).signal])
    both = both[np.isfinite(both).all(axis=1)].astype(float)
    if not len(both):
        raise EcgError(f"{recording._label} has no instant at which every lead has a sample.")
    both -= both.mean(axis=0)
    return Moments(np.einsum("si,sj->ij", both, both), len(both))


def solve_transform(parts: list[Moments]) -> np.ndarray:
    """Solve the normal equations of several recordings together."""
    products = sum((part.products for part in parts), np.zeros((11, 11)))
    if not products[:8, :8].any():
        raise EcgError("Fitting a transform needs at least one recording whose leads are not flat.")
    return np.linalg.lstsq(products[:8, :8], products[:8, 8:], rcond=1e-10)[0].T


def uses_frank(recording: Recording, method: object) -> bool:
    """Tell whether `to_vcg` gives the measured leads for this method."""
    if not isinstance(method, str):
        return False
    if method == "frank" or not has_frank(recording):
        return method == "frank"
    if missing_leads(recording):
        return True
    return method == "auto" and not dead_leads(recording.select(FRANK))


def dead_leads(recording: Recording) -> list[str]:
    """Name the leads that are flat or empty throughout."""
    highest = np.fmax.reduce(recording.signal, initial=-np.inf)
    alive = highest > np.fmin.reduce(recording.signal, initial=np.inf)
    return [lead for lead, live in zip(recording.leads, alive, strict=True) if not live]


def has_frank(recording: Recording) -> bool:
    """Tell whether X, Y and Z are all among the leads."""
    return set(FRANK) <= set(recording.leads)


def missing_leads(recording: Recording) -> list[str]:
    """Name the leads that a transform needs and that cannot be worked out from the others."""
    enough_limbs = sum(lead in recording.leads for lead in _LIMB) >= 2
    needed = INDEPENDENT[2:] if enough_limbs else INDEPENDENT
    return [lead for lead in needed if lead not in recording.leads]


def independent_leads(recording: Recording) -> np.ndarray:
    """Return I, II and V1 to V6, solving for I and II from other limb leads where needed."""
    if missing := missing_leads(recording):
        raise EcgError(
            f"{recording._label} lacks lead {', '.join(missing)}: a VCG needs I, II and V1 to V6, "
            f"or measured X, Y and Z. It has {', '.join(recording.leads)}."
        )
    if {"I", "II"} <= set(recording.leads):
        return recording.select(INDEPENDENT).signal
    limbs = [lead for lead in _LIMB if lead in recording.leads]
    unmix = np.linalg.pinv(np.array([_LIMB[lead] for lead in limbs]))
    chest = recording.select(INDEPENDENT[2:]).signal
    return np.hstack([recording.select(limbs).signal @ unmix.T, chest])


def checked_matrix(given: object) -> np.ndarray:
    """Return a user's transform as a 3 x 8 array, or refuse it."""
    advice = "A transform is a method's name or a finite 3 x 8 matrix over I, II and V1 to V6"
    try:
        matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise EcgError(f"{advice}, not {given!r}.") from error
    if matrix.shape != (3, 8) or not np.isfinite(matrix).all():
        raise EcgError(f"{advice}; this one has shape {matrix.shape}.")
    return matrix
