"""Bounded Levenberg-Marquardt, on the normal equations.

SciPy's `least_squares` factorises the whole Jacobian at every step, one problem at a time. With
timing shared between leads the normal equations follow from two small matrices, and leads that are
fitted separately can take their steps together. Either is far cheaper.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_MOST_STEPS = 400
_DAMPING_RANGE = (1e-9, 1e9)
_QUIET_STEPS = 3


def minimise_each(
    problems: Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]],
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the parameters found for each row of `start`, and whether its search converged.

    ``problems(parameters, rows)`` gives the sum of squares, J'r and J'J of each of those rows,
    where r is model minus data. A search has converged when three steps running each lower the
    cost by less than `tolerance` of it, or when no step, however short, lowers it.
    """
    position, identity = np.clip(start, lower, upper), np.eye(start.shape[1])
    rows, converged = np.arange(len(start)), np.zeros(len(start), dtype=bool)
    cost, gradient, curvature = problems(position, rows)
    damping, quiet = np.full(len(start), 0.1), np.zeros(len(start), dtype=int)
    for _ in range(_MOST_STEPS):
        at, slope, bend = position[rows], gradient[rows], curvature[rows]
        free = ~(((at <= lower[rows]) & (slope > 0)) | ((at >= upper[rows]) & (slope < 0)))
        diagonal = np.abs(bend.diagonal(axis1=1, axis2=2))
        scale = diagonal + 1e-7 * diagonal.max(axis=1, keepdims=True) + 1e-12
        system = bend + identity * (damping[rows, None] * scale)[:, None]
        system = np.where(free[:, None] & free[..., None], system, identity)
        step = np.linalg.solve(system, (free * slope)[..., None])[..., 0]
        trial = np.clip(at - step, lower[rows], upper[rows])
        outcome = problems(trial, rows)

        better = outcome[0] < cost[rows]
        moved = rows[better]
        small = cost[moved] - outcome[0][better] < tolerance * cost[moved]
        quiet[moved] = small * (quiet[moved] + 1)
        for kept, new in zip((position, cost, gradient, curvature), (trial, *outcome), strict=True):
            kept[moved] = new[better]
        eased = np.maximum(damping[rows] / 3, _DAMPING_RANGE[0])
        damping[rows] = np.where(better, eased, 4 * damping[rows])
        converged = (quiet == _QUIET_STEPS) | (damping > _DAMPING_RANGE[1])
        rows = np.flatnonzero(~converged)
        if not len(rows):
            break
    return position, converged & np.isfinite(cost)


def minimise(
    problem: Callable[[np.ndarray], Sequence[Any]],
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, bool]:
    """Do as `minimise_each` for a single problem."""
    found, converged = minimise_each(
        lambda at, _: [np.array([part], dtype=float) for part in problem(at[0])],
        start[None],
        lower[None],
        upper[None],
        tolerance,
    )
    return found[0], bool(converged[0])
