"""New ECGs from a fitted model: at another rate, or with other ST segments and T waves."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ecglib._checks import Signed, check_number, checked
from ecglib._wording import listing
from ecglib.errors import EcgError, unknown
from ecglib.leads import INDEPENDENT, STANDARD, standard_name, twelve_from_eight
from ecglib.phantom.model._model import BeatModel, Wave, expected_t_off_s, shapes

# The ST shifts are table 5.7 of Mellestrand (2017), whose aVR and aVF do not follow from I and II.
_ST_SHIFT_MV = {"I": 0.1, "II": 0.0, "V1": 0.2, "V2": 0.4, "V3": 0.6, "V4": 0.4, "V5": 0.1}
_T_PEAK_MV = {"V1": 0.2, "V2": 0.5, "V3": 0.6, "V4": 0.5, "V5": 0.3, "V6": 0.15}
_ST_READ_AT_S = 0.06


@checked
def beat_train(model: BeatModel, time_s: np.ndarray, heart_rate: float) -> np.ndarray:
    """Return a regular rhythm with an R peak at time 0.

    Beats add up where they overlap, so that at a high rate P rides on the T before it.

    Parameters
    ----------
    model
        The beat to repeat.
    time_s
        The times to evaluate, in seconds.
    heart_rate
        In beats a minute. QT follows it, and PR does not.

    Returns
    -------
    numpy.ndarray
        Samples x 12 leads, in mV.

    Examples
    --------
    >>> from ecglib import fit_beat_model, phantom
    >>> model = fit_beat_model(phantom.simulate().recording)
    >>> beat_train(model, np.arange(0, 2, 0.002), heart_rate=120).shape
    (1000, 12)
    """
    check_number("heart_rate", heart_rate, 0, exclusive=True)
    rr_s = 60 / heart_rate
    start_s, stop_s = model.support(rr_s)
    first, last = (np.min(time_s) - stop_s) / rr_s, (np.max(time_s) - start_s) / rr_s
    beats = range(math.floor(first), math.ceil(last) + 1)
    return np.sum([model.evaluate(np.asarray(time_s) - k * rr_s, rr_s) for k in beats], axis=0)


@checked
def with_st_t(
    model: BeatModel,
    *,
    st_mv: Mapping[str, Signed] | None = None,
    t_scale: Mapping[str, Signed] | None = None,
    t_mv: Mapping[str, Signed] | None = None,
) -> BeatModel:
    """Change the ST segment and the T wave, lead by lead.

    A chest lead changes alone. Two limb leads fix the other four, so more may be named only if
    they agree. Naming just I leaves II alone, and the reverse.

    Parameters
    ----------
    model
        The model to change. Its ectopic shapes stay as they are.
    st_mv
        By lead, the shift in mV of the level 60 ms after the QRS. It dies away by the end of T.
    t_scale
        By lead, the factor on the T wave, with the J point held. A negative one inverts it.
    t_mv
        By lead, the height in mV of a peak that is added to T, which suits a flat T wave.

    Returns
    -------
    BeatModel
        Marked as simulated, and with the original `template` to compare with.

    Examples
    --------
    >>> from ecglib import fit_beat_model, phantom
    >>> model = fit_beat_model(phantom.simulate().recording)
    >>> changed = with_st_t(model, st_mv={"V2": 0.2}, t_scale={"V5": -1})
    >>> at = model.points_s["qrs_off"] + 0.06
    >>> (changed.evaluate(at) - model.evaluate(at))[0, 6:9].round(2).tolist()
    [0.0, 0.2, 0.0]

    References
    ----------
    Mellestrand (2017). Simulation of 12 lead ECG. Master's thesis, University of Stavanger.
    Sections 4.4.3 and 4.4.4.
    """
    j_point, end = model.points_s["qrs_off"], expected_t_off_s(model.points_s, model.rr_s)
    peak = np.nan_to_num(model.points_s["t_peak"], nan=(j_point + 2 * end) / 3)
    peak = float(np.clip(peak, j_point + 0.08, max(end - 0.03, j_point + 0.08)))
    end, onset = max(end, peak + 0.03) + 0.02, j_point - 0.05
    waves = list(model.waves)
    if t_scale:
        factors, at_j_point = _by_lead("t_scale", t_scale, 100), np.zeros(len(INDEPENDENT))
        for index, wave in enumerate(model.waves):
            if wave.part not in ("P", "QRS"):
                now = dict(
                    zip(STANDARD, twelve_from_eight(np.array(wave.amplitudes_mv)), strict=True)
                )
                wanted = {lead: (factor - 1) * now[lead] for lead, factor in factors.items()}
                change = _independent("t_scale", wanted)
                waves[index] = replace(wave, amplitudes_mv=_heights(wave.amplitudes_mv + change))
                at_j_point += change * _shape_at(j_point, wave.onset_s, wave.peak_s, wave.offset_s)
        waves.append(Wave("ST", onset, j_point, peak, _heights(-at_j_point)))
    if st_mv:
        timing = (onset, j_point + 0.02, end)
        shift = _independent("st_mv", _by_lead("st_mv", st_mv, 10))
        waves.append(
            Wave("ST", *timing, _heights(shift / _shape_at(j_point + _ST_READ_AT_S, *timing)))
        )
    if t_mv:
        added = _independent("t_mv", _by_lead("t_mv", t_mv, 10))
        waves.append(Wave("T", j_point + _ST_READ_AT_S, peak, end, _heights(added)))
    return replace(model, waves=tuple(waves), simulated=True)


def _by_lead(name: str, given: Mapping[str, float], most: float) -> dict[str, float]:
    values: dict[str, float] = {}
    for spelt, value in given.items():
        if (lead := standard_name(spelt)) not in STANDARD:
            raise unknown(f"lead in {name}", spelt, STANDARD)
        if lead in values:
            raise EcgError(f"{name} names lead {lead} twice. Name it once.")
        values[lead] = check_number(f"{name} of {lead}", value, -most, most)
    return values


def _independent(name: str, changes: Mapping[str, float]) -> np.ndarray:
    """Return the smallest change of I, II and V1 to V6 that makes these changes."""
    weights = twelve_from_eight(np.eye(8))[:, [STANDARD.index(lead) for lead in changes]]
    wanted = np.array(list(changes.values()))
    change = (wanted @ np.linalg.pinv(weights)).round(12)
    if not np.allclose(change @ weights, wanted, atol=1e-9):
        limbs = listing(lead for lead in changes if lead in STANDARD[:6])
        raise EcgError(
            f"No electrode voltages give the {name} of {limbs} together, since two limb leads fix "
            "the other four (I + III = II). Name only two of them."
        )
    return change


def _shape_at(time_s: float, onset_s: float, peak_s: float, offset_s: float) -> float:
    return shapes(*np.array([[time_s], [peak_s], [peak_s - onset_s], [offset_s - peak_s]]))[
        0
    ].item()


def _heights(values: np.ndarray) -> tuple[float, ...]:
    return tuple(values.tolist())


@checked
def with_anterior_infarction(model: BeatModel) -> BeatModel:
    """Add the signs of Mellestrand's example: ST elevation and peaked chest T waves.

    The ST shifts are those of table 5.7. A peak is added to T, because the table's factors
    suit only its one record. `with_st_t` makes any other such change.

    Parameters
    ----------
    model
        The model to change.

    Returns
    -------
    BeatModel
        Marked as simulated, and with the original `template` to compare with.

    Examples
    --------
    >>> from ecglib import fit_beat_model, phantom
    >>> model = fit_beat_model(phantom.simulate().recording)
    >>> len(with_anterior_infarction(model).waves) - len(model.waves)
    2

    References
    ----------
    Mellestrand (2017). Simulation of 12 lead ECG. Master's thesis, University of Stavanger.
    Section 5.5.5.
    """
    return with_st_t(model, st_mv=_ST_SHIFT_MV, t_mv=_T_PEAK_MV)
