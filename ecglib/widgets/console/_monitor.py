"""The live monitor, and the rate meter behind its readout."""

import threading
from collections import deque
from pathlib import Path

import anywidget
import numpy as np
import traitlets

from ecglib.leads import STANDARD
from ecglib.phantom import Block
from ecglib.widgets._canvas import CanvasBox, script

_HERE = Path(__file__).parent
_MOST_FS_SHOWN = 1000
_METERED_LEADS = [STANDARD.index(lead) for lead in ("II", "V2", "V5")]
_WINDOW_S = 8.0
_EDGE_S = 0.15  # a beat nearer than this to either end of the window may be cut


class _Canvas(anywidget.AnyWidget):
    _esm = script(_HERE / "monitor.js")
    _css = (_HERE / "monitor.css").read_text(encoding="utf-8")

    names = traitlets.List(traitlets.Unicode()).tag(sync=True)
    leads = traitlets.List(traitlets.Unicode()).tag(sync=True)
    calibrated = traitlets.Bool().tag(sync=True)
    gain = traitlets.Int().tag(sync=True)
    commanded = traitlets.Float(allow_none=True).tag(sync=True)
    detected = traitlets.Float(allow_none=True).tag(sync=True)


class Monitor(CanvasBox):
    """Sweeps the leads across ECG paper, beside the VCG loops and two rates in bpm.

    `names` are the leads that are played, and `leads` those that are shown.
    """

    names = traitlets.List(traitlets.Unicode(), list(STANDARD))
    calibrated = traitlets.Bool(True)
    leads = traitlets.List(traitlets.Unicode(), list(STANDARD))
    gain = traitlets.Int(10)
    commanded = traitlets.Float(None, allow_none=True)
    detected = traitlets.Float(None, allow_none=True)

    def __init__(self) -> None:
        super().__init__(_Canvas)
        self.layout.flex_flow = "column"
        self._largest = 0.0

    def show(self, block: Block, fs: float) -> None:
        """Send a block to the browser."""
        stride = -(-int(fs) // _MOST_FS_SHOWN)
        rows = np.hstack([block.leads, block.dipoles])[-block.start % stride :: stride]
        if not self.calibrated:  # the largest value so far is drawn as 1 mV would be
            self._largest = np.abs(rows).max(initial=self._largest if block.start else 0.0)
            rows = rows / (self._largest or 1)
        message = {"fs": fs / stride, "fresh": block.start == 0, "channels": rows.shape[1]}
        self._canvas.send(message, [rows.astype("<f4").tobytes()])


class RateMeter:
    """Finds the rate in the last seconds of signal with the default detector, not the truth."""

    def __init__(self, fs: float) -> None:
        self._fs, self._held = fs, 0
        self._blocks: deque[np.ndarray] = deque()
        self._lock = threading.Lock()

    def add(self, leads: np.ndarray) -> None:
        """Take the next samples of the leads. Of fewer than twelve, the first three count."""
        with self._lock:
            self._blocks.append(leads[:, _METERED_LEADS if leads.shape[1] >= 12 else slice(3)])
            self._held += len(leads)
            while self._held - len(self._blocks[0]) >= _WINDOW_S * self._fs:
                self._held -= len(self._blocks.popleft())

    def rate(self) -> float | None:
        """Return the mean rate of the last eight intervals, or None if beats have stopped."""
        from ecglib.beats import detect_beats

        with self._lock:
            blocks, length_s = list(self._blocks), self._held / self._fs
        if length_s < 2:
            return None
        times = detect_beats(np.concatenate(blocks), self._fs) / self._fs
        times = times[(times > _EDGE_S) & (times < length_s - _EDGE_S)][-9:]
        if len(times) < 2 or length_s - times[-1] > 3.5:
            return None
        return float(60 / np.diff(times).mean())
