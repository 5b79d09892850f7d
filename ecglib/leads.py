"""Lead names, and the algebra that ties the limb leads together."""

import re

import numpy as np

from ecglib._checks import checked

__all__ = ["FRANK", "INDEPENDENT", "STANDARD", "standard_name", "twelve_from_eight"]

# The twelve leads of the clinical ECG, in their usual order.
STANDARD = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# The eight standard leads from which the other four follow.
INDEPENDENT = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
# The three orthogonal leads of a vectorcardiogram.
FRANK = ("X", "Y", "Z")

_KNOWN = {name.lower(): name for name in (*STANDARD, *FRANK)} | {"vx": "X", "vy": "Y", "vz": "Z"}
_DRESS = re.compile(
    r"^(?:(?:mdc|ecg|ekg|lead|ableitung|d[eé]riva(?:tion|ci[oó]n|zione)|afleiding)[\s_:.(\[-]*)+"
    r"|[\s_-]*(?:lead|ecg|ekg|\((?:einthoven|goldberger|wilson)\)|[)\],])$",
    re.I,
)

# III, aVR, aVL and aVF from I and II (Einthoven and Goldberger).
_LIMB = np.array([[-1.0, -0.5, 1.0, -0.5], [1.0, -0.5, -0.5, 1.0]])


@checked
def standard_name(name: str) -> str:
    """Spell a standard lead the usual way, and leave any other name as given.

    Parameters
    ----------
    name
        A lead's name as a file or a person spells it.

    Returns
    -------
    str
        One of `STANDARD` or `FRANK`, or else the name without the spaces around it.

    Examples
    --------
    >>> [standard_name(name) for name in ("Lead ii", "AVR", "vx", "MLII")]
    ['II', 'aVR', 'X', 'MLII']
    """
    given = str(name).strip()
    return _KNOWN.get(_DRESS.sub("", given).lower(), given)


@checked
def twelve_from_eight(signal: np.ndarray) -> np.ndarray:
    """Add III, aVR, aVL and aVF to the eight independent leads.

    They follow from I and II by the equations of Einthoven and Goldberger.

    Parameters
    ----------
    signal
        Amplitudes in any unit, with the leads along the last axis in the order of `INDEPENDENT`.

    Returns
    -------
    numpy.ndarray
        The same samples with twelve leads, in the order of `STANDARD`.

    Examples
    --------
    >>> twelve_from_eight(np.array([0.5, 1.5, 0, 0, 0, 0, 0, 0]))[:6].tolist()
    [0.5, 1.5, 1.0, -1.0, -0.25, 1.25]
    """
    limb = signal[..., :2]
    return np.concatenate([limb, limb @ _LIMB, signal[..., 2:]], axis=-1)
