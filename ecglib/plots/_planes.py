"""Axes for a vectorcardiogram: the frontal, transverse and sagittal planes, and a view in space."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ecglib.plots._style import new_figure

_LABELS = ("X, to the left (mV)", "Y, to the feet (mV)", "Z, to the back (mV)")
_PLANES = {"Frontal": (0, 1), "Transverse": (0, 2), "Left sagittal": (2, 1)}


def new_planes(points: np.ndarray) -> tuple[Figure, Callable[..., None]]:
    """Return a figure that holds these (X, Y, Z) points at one scale, and a function to draw in it.

    The function takes samples x 3, or beats x samples x 3, and the options of `Axes.plot`.
    """
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    half = 0.55 * max((high - low).max(), 0.01)
    spans = [(centre - half, centre + half) for centre in (low + high) / 2]
    spans[1] = spans[1][::-1]  # the feet are at the bottom
    figure, grid = new_figure(2, 2, height_in=5.0)
    for axes, (title, (across, up)) in zip(grid.flat, _PLANES.items(), strict=False):
        axes.set(title=title, xlabel=_LABELS[across], ylabel=_LABELS[up], aspect="equal")
        axes.set(xlim=spans[across], ylim=spans[up])
        axes.locator_params(nbins=5)
        for origin in (axes.axhline, axes.axvline):
            origin(0, color="#dddddd", lw=0.6, zorder=0)
    grid[1, 1].remove()
    space: Any = figure.add_subplot(grid[1, 1].get_subplotspec(), projection="3d")
    space.set(title="In space", xlabel="X (mV)", ylabel="Z (mV)", zlabel="Y (mV)")
    space.set(xlim=spans[0], ylim=spans[2], zlim=spans[1])
    space.set_box_aspect((1, 1, 1), zoom=0.82)
    space.tick_params(pad=-1)
    for axis in (space.xaxis, space.yaxis, space.zaxis):
        axis.labelpad = 1
        axis.set_major_locator(MaxNLocator(2, steps=[1, 2, 5, 10]))

    def draw(loops: np.ndarray, **options: Any) -> None:
        # Many beats make one line, broken by NaN: far quicker than a line for each.
        broken = np.insert(loops, loops.shape[-2], np.nan, axis=-2).reshape(-1, 3)
        space.plot(*broken[:, [0, 2, 1]].T, **options)
        for axes, (across, up) in zip(grid.flat, _PLANES.values(), strict=False):
            axes.plot(broken[:, across], broken[:, up], **options | {"label": None})

    return figure, draw
