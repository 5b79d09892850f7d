"""A forest plot of each subject's agreement."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ecglib.plots._style import BLACK, BLUE, GREEN, VERMILION, new_figure

_MOST_SUBJECTS = 25
_ACCEPTED: dict[str, Any] = {"color": BLACK, "linestyle": ":", "linewidth": 1.0}
_BIAS_ACCEPTED: dict[str, Any] = {"color": GREEN, "linestyle": "-.", "linewidth": 0.9}


def subject_forest(drawn: pd.DataFrame) -> Figure:
    """Plot each subject's bias and own limits, from `Validation.subjects_drawn`.

    Of many subjects, it keeps those who are outside in any panel, and then the worst of the first.
    """
    ranked = drawn.sort_values("outside", ascending=False, kind="stable")["subject"].unique()
    kept = set(ranked[:_MOST_SUBJECTS])
    names = [name for name in drawn["subject"].unique() if name in kept]
    panels = drawn[drawn["subject"].isin(kept)].groupby("panel")
    height = 1.4 + 0.125 * len(names)
    figure, axes = new_figure(1, len(panels), height_in=height, sharey=True, squeeze=False)
    for panel, (_, own) in zip(axes[0], panels, strict=True):
        for outside, colour, marker in ((False, BLUE, "o"), (True, VERMILION, "D")):
            rows = own[own["outside"] == outside]
            places = [names.index(name) for name in rows["subject"]]
            panel.hlines(places, rows["lower"], rows["upper"], color=colour, linewidth=1.1)
            panel.plot(rows["bias"], places, marker, color=colour, markersize=3.2)
        first = own.iloc[0]
        reach = 3 * np.abs(panel.get_xlim()).max()  # a far bound would squeeze the rows flat
        for key, style in (("accept_limits", _ACCEPTED), ("accept_bias", _BIAS_ACCEPTED)):
            for level in (-first[key], first[key]) if first[key] <= reach else ():
                panel.axvline(level, zorder=0, **style)
        for level in first[["accept_at_least", "accept_at_most"]].dropna():
            panel.axvline(level, zorder=0, **_ACCEPTED)
        score = first[["accept_at_least", "accept_at_most"]].notna().any()
        unit = f" ({first['unit']})" if first["unit"] else ""
        panel.set_xlabel(f"{'Score' if score else 'Difference'}{unit}")
        panel.set_title(textwrap.fill(first["title"], 76 // len(panels), max_lines=3), size=8)
        panel.xaxis.set_major_locator(MaxNLocator(3))
    labels = [str(name) if len(str(name)) <= 16 else f"…{str(name)[-15:]}" for name in names]
    axes[0, 0].set_yticks(range(len(names)), labels, size=7)
    axes[0, 0].set_ylim(len(names) - 0.4, -0.6)
    handles = [
        Line2D([], [], color=BLUE, marker="o", label="inside"),
        Line2D([], [], color=VERMILION, marker="D", label="outside"),
        Line2D([], [], label="accepted limits", **_ACCEPTED),
        Line2D([], [], label="accepted bias", **_BIAS_ACCEPTED),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure
