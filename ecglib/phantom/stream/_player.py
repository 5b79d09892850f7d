"""Read an engine at the pace of the clock."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from ecglib._checks import check_number, checked
from ecglib.errors import EcgError
from ecglib.phantom._engine import Block, Engine
from ecglib.phantom._protocol import LONGEST_S
from ecglib.phantom.stream._link import BLOCK_S, Link

# After a longer stall, such as a laptop's sleep, play on from where it was rather than catch up.
_LONGEST_STALL_S = 2.0


@checked
class Player:
    """Plays an engine in real time. However play ends, the link is told to go to zero.

    Parameters
    ----------
    engine
        While it plays, command it only through `update`, or holding `lock`.
    link
        Where the samples go, if anywhere.
    on_block
        Called with each block, about 25 times a second.
    duration_s
        When to stop; by default, never.

    Examples
    --------
    >>> blocks = []
    >>> Player(Engine(fs=500), on_block=blocks.append, duration_s=0.1).run()
    >>> sum(len(block.leads) for block in blocks)
    50
    """

    def __init__(
        self,
        engine: Engine,
        *,
        link: Link | None = None,
        on_block: Callable[[Block], object] | None = None,
        duration_s: float | None = None,
    ) -> None:
        if link:
            engine.check_output(link.signals, streamed=True)
            if link.signals == "leads" and link.leads != engine.leads:
                raise EcgError(
                    f"The engine plays {', '.join(engine.leads)}, but the link carries "
                    f"{', '.join(link.leads)}. Make the link with leads=engine.leads."
                )
        self.engine, self.link, self._on_block = engine, link, on_block
        self._end = math.inf
        if duration_s is not None:
            seconds = check_number("duration", duration_s, 1e-3, LONGEST_S)
            self._end = engine.position + round(seconds * engine.fs)
        self.lock = threading.Lock()
        self._stopping = threading.Event()

    def update(self, **settings: Any) -> None:
        """Command the engine from any thread; see `Engine.update`."""
        with self.lock:
            self.engine.update(**settings)

    def stop(self) -> None:
        """Make `run` return, from any thread or a signal handler."""
        self._stopping.set()

    def run(self) -> None:
        """Open the link and play until the duration has passed or `stop` is called."""
        try:
            if self.link:
                self.link.open()
            self._play()
        finally:
            if self.link:
                self.link.close()

    def _play(self) -> None:
        engine = self.engine
        size = max(round(BLOCK_S * engine.fs), 1)
        began = time.monotonic() - engine.position / engine.fs
        while engine.position < self._end:
            wait_s = began + engine.position / engine.fs - time.monotonic()
            if self._stopping.wait(max(wait_s, 0)):
                return
            if wait_s < -_LONGEST_STALL_S:
                began -= wait_s
            with self.lock:
                block = engine.read(int(min(size, self._end - engine.position)))
            if self.link:
                self.link.send(getattr(block, self.link.signals))
            if self._on_block:
                self._on_block(block)
