"""Saving a figure in the formats that reports and journals need, and showing it in a notebook."""

import base64
import gc
import io
import os
import struct
import sys
import warnings
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from IPython.display import display, update_display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ecglib._files import atomic_path
from ecglib.plots import GREY
from ecglib.study._blocks import MEDIA_TYPE
from ecglib.study._redrawing import Shortcuts
from ecglib.study._warm_kernels import SPARE_CORES

_DPI = 300
_SCREEN_DPI = 150
_STAMP_IN = 0.14
# Without dates, an unchanged figure is an unchanged file.
_VECTOR_FORMATS = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}

# For each figure that a copy of this process is saving: the copy's id, and what is left to do.
_under_way: dict[Path, tuple[int, Callable[[], None], Callable[[], None]]] = {}


def save_and_show(figure: Figure, folder: Path, name: str, *, simulated: bool) -> None:
    """Save a figure and show it. With a core to spare, the notebook goes on in the meantime.

    The runner grants spare cores only to a notebook that it ends with `finish_figures`.
    """
    png, width_in = folder / f"{name}.png", figure.get_figwidth()
    save = partial(save_figure, figure, folder, name, simulated=simulated)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)  # or the notebook would show it twice
    if not (spare := int(os.environ.get(SPARE_CORES, 0))):
        save()
        _show(png, width_in, display)
        return
    finish_figures(leave=0 if png in _under_way else spare + 1)
    _rehearse()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        copy = os.fork()  # it only draws, so it does not need the kernel's other threads
    if copy == 0:
        try:
            gc.disable()
            save()
            os._exit(0)
        finally:
            os._exit(1)
    place = display({"text/plain": png.name}, raw=True, display_id=True).display_id
    fill = partial(update_display, display_id=place)
    _under_way[png] = copy, save, partial(_show, png, width_in, fill)


def preview(figure: Figure, *, simulated: bool) -> None:
    """Show a figure at the screen's resolution, without saving it or adding it to the report."""
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)
    picture, width_in = io.BytesIO(), figure.get_figwidth()
    FigureCanvasAgg(figure)
    with Shortcuts(figure):
        page = _laid_out(figure, _SCREEN_DPI, simulated=simulated)
        figure.savefig(picture, format="png", dpi=_SCREEN_DPI, bbox_inches=page)
    _send(picture.getvalue(), width_in, display)


def finish_figures(*, leave: int = 0) -> None:
    """Wait for the figures under way, except for the `leave` newest, and show them."""
    while len(_under_way) > leave:
        copy, save, show = _under_way.pop(next(iter(_under_way)))
        if os.waitpid(copy, 0)[1]:
            save()  # it failed there, so try here, where an error reaches the user
        show()


@cache
def _rehearse() -> None:
    """Do the work that only a first PDF needs, so that not every copy has to."""
    figure = Figure()
    figure.text(0, 0, "mV")
    with Shortcuts(figure):
        figure.savefig(os.devnull, format="pdf")


def _show(png: Path, width_in: float, send: Callable[..., Any]) -> None:
    """Show a saved figure in the notebook, marked so that the report does not repeat it."""
    _send(png.read_bytes(), width_in, send)


def _send(png: bytes, width_in: float, send: Callable[..., Any]) -> None:
    metadata = {"image/png": {"width": round(120 * width_in)}, MEDIA_TYPE: {}}
    send({"image/png": base64.b64encode(png).decode()}, metadata=metadata, raw=True)


def save_figure(figure: Figure, folder: Path, name: str, *, simulated: bool) -> None:
    """Write `name` as 300 dpi PNG, SVG and PDF. The file itself says if its data are simulated."""
    canvas = FigureCanvasAgg(figure)
    with Shortcuts(figure) as shortcuts:
        page = _laid_out(figure, _DPI, simulated=simulated)
        drawn = canvas.mpl_connect("draw_event", lambda _: shortcuts.pin_labels())
        shortcuts.callback(canvas.mpl_disconnect, drawn)
        figure.savefig(os.devnull, format="raw", dpi=_DPI, bbox_inches=page)  # onto the canvas
        with atomic_path(folder / f"{name}.png") as scratch:
            scratch.write_bytes(_png(np.asarray(canvas.buffer_rgba())))
        for suffix, metadata in _VECTOR_FORMATS.items():
            with atomic_path(folder / f"{name}.{suffix}") as scratch:
                figure.savefig(scratch, dpi=_DPI, metadata=metadata, bbox_inches=page)


def _laid_out(figure: Figure, dpi: int, *, simulated: bool) -> Bbox | None:
    """Fix the layout once for all files, and return the page if it must grow for the label."""
    if engine := figure.get_layout_engine():
        figure.set_dpi(dpi)  # at a low resolution, labels seem narrower than they print
        engine.execute(figure)
        figure.set_layout_engine(None)
    page = None
    if simulated:  # in a strip added below the figure, where it can cover nothing
        width, height = figure.get_size_inches()
        page = Bbox([[0, -_STAMP_IN], [width, height]])
        for legend in figure.legends:  # or it would follow the page's edge into the strip
            if legend.get_bbox_to_anchor() is figure.bbox:
                legend.set_bbox_to_anchor((0, 0, 1, 1), figure.transFigure)
        figure.text(
            0.995, -0.02 / height, "Simulated data", ha="right", va="top", size=6.5, color=GREY
        )
    return page


def _png(pixels: np.ndarray) -> bytes:
    """Encode RGBA pixels. Pillow's row filters take four times as long, and enlarge line art."""
    height, width, _ = pixels.shape
    packer = zlib.compressobj(3)
    rows = [packer.compress(b"\0" + row.tobytes()) for row in pixels]  # 0 says "no filter"
    per_metre = round(_DPI / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + b"".join(rows) + packer.flush(),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
