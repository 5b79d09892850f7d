"""Mellestrand's model: five Gaussians and a bias in each lead."""

from typing import Any

import numpy as np

from ecglib.filters import resample
from ecglib.phantom.model import FIT_FS, BeatModel, minimise_each

_SHAPE = 0.07767  # makes a wave fall to 4 % at half its length from the centre (equation 2.38)
# The signs that a wave's Gaussians may have, where 0 is either.
_SIGNS = {"p": [[0]], "qrs": [[-1, 1, -1], [1, -1, 1]], "t": [[0]]}
_PAD_S = 0.1
_SHORTEST_S = 0.004
_TOLERANCE = 1e-4


def five_gaussians(model: BeatModel) -> tuple[np.ndarray, bool]:
    """Fit Mellestrand's model (section 4.3) to `model.template`.

    Returns the fit, as samples x 12 leads, and whether it converged for every wave and lead. The
    template, its boundaries and the solver are ours, so that only the models differ. An absent P
    or T is left out, where Mellestrand gives up on the record.
    """
    target = resample(model.template, model.fs, FIT_FS)
    time_s = model.time_s[0] + np.arange(len(target)) / FIT_FS
    fitted, biases, converged = np.zeros_like(model.template), [], True
    for wave, patterns in _SIGNS.items():
        inside = (time_s >= model.points_s[f"{wave}_on"]) & (
            time_s <= model.points_s[f"{wave}_off"]
        )
        if inside.sum() >= 4:
            unknowns, done = _fit_wave(time_s[inside], target[inside].T, np.array(patterns))
            fitted += _bells(model.time_s, unknowns)[0].sum(axis=1).T
            biases.append(unknowns[:, -1])
            converged &= done
    return fitted + (np.mean(biases, axis=0) if biases else 0.0), converged


def _bells(time_s: np.ndarray, unknowns: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return Gaussians as fits x Gaussians x samples, and their slopes against each unknown."""
    heights, centres, lengths = np.split(unknowns[:, :-1, None], 3, axis=1)
    offset = (time_s - centres) / lengths
    by_height = np.exp(-np.minimum(offset**2 / _SHAPE, 100))
    bells = heights * by_height
    by_centre = bells * offset * (2 / (_SHAPE * lengths))
    return bells, by_height, by_centre, by_centre * offset


def _fit_wave(
    time_s: np.ndarray, leads: np.ndarray, patterns: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Fit each lead with its best pattern of signs and a bias, within tables 4.1 to 4.4."""
    pad, count, length = round(_PAD_S * FIT_FS), patterns.shape[1], time_s[-1] - time_s[0]
    waves, signs = np.tile(leads, (len(patterns), 1)), np.repeat(patterns, len(leads), axis=0)
    level = waves[:, [0, -1]].mean(axis=1, keepdims=True)
    padded = np.hstack([level.repeat(pad, axis=1), waves, level.repeat(pad, axis=1)])
    times = time_s[0] + (np.arange(padded.shape[1]) - pad) / FIT_FS
    edges = np.linspace(time_s[0], time_s[-1], count + 1)
    centres = [edges[0] + 0.01, 0.0, edges[-1] - 0.01] if count == 3 else [edges.mean()]
    # Mellestrand starts P and T at +1 mV, from which an inverted wave can be lost altogether.
    bulge = np.take_along_axis(waves - level, np.abs(waves - level).argmax(axis=1)[:, None], axis=1)

    def unknowns_of(heights: np.ndarray, centres: Any, length: float, bias: float) -> np.ndarray:
        return np.hstack([heights, np.tile([*centres, *[length] * count, bias], (len(waves), 1))])

    start = unknowns_of(np.where(signs, signs, bulge), centres, length, 0.0)
    lower = unknowns_of(np.where(signs > 0, 0, -np.inf), edges[:-1], _SHORTEST_S, -np.inf)
    upper = unknowns_of(np.where(signs < 0, 0, np.inf), edges[1:], length, np.inf)

    def problems(unknowns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        bells, *slopes = _bells(times, unknowns)
        jacobian = np.concatenate([*slopes, np.ones_like(bells[:, :1])], axis=1)
        residual = bells.sum(axis=1) + unknowns[:, -1:] - padded[rows]
        gradient = (jacobian @ residual[..., None])[..., 0]
        return (residual**2).sum(axis=1), gradient, jacobian @ jacobian.swapaxes(1, 2)

    unknowns, converged = minimise_each(problems, start, lower, upper, _TOLERANCE)
    costs = problems(unknowns, np.arange(len(waves)))[0].reshape(len(patterns), -1)
    best = costs.argmin(axis=0) * len(leads) + np.arange(len(leads))
    return unknowns[best], bool(converged[best].all())
