"""One press of Record: the samples, and the files they become."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib.phantom import Block, Engine, Protocol, VirtualRecorder, export, unused_name
from ecglib.recording import POINTS, Recording

# An hour at 500 Hz. A take is held in memory, so at this length it is saved and another begun.
MOST_SAMPLES = 1_800_000


class Take:
    """Consecutive blocks of an engine's leads."""

    def __init__(self, engine: Engine) -> None:
        self.fs, self.start, self.count = engine.fs, 0, 0
        self._names, self._calibrated = engine.leads, engine.calibrated
        self._leads: list[np.ndarray] = []

    def add(self, block: Block) -> None:
        """Append the next block."""
        if not self._leads:
            self.start = block.start
        self._leads.append(block.leads)
        self.count += len(block.leads)

    def save(
        self, path: str, truth: pd.DataFrame, log: Protocol, recorder: VirtualRecorder | None
    ) -> list[Path]:
        """Write the leads, their truth and the protocol that replays them, overwriting nothing."""
        target = unused_name(path)
        recording = Recording(
            np.concatenate(self._leads),
            self.fs,
            self._names,
            name=target.stem,
            calibrated=self._calibrated,
            simulated=True,
        )
        truth = truth.copy()
        for point in POINTS:
            moved = truth[point] - self.start
            truth[point] = moved.where(moved.between(0, self.count - 1))
        truth = truth.dropna(subset="r_peak").astype({"r_peak": "int64"})
        recorded = recorder.record(recording) if recorder else None
        files = export(recording, truth, target)
        # Cut at the end of the take, so that the take is the last samples of the replay.
        end_s = (self.start + self.count) / self.fs
        files.append(target.with_name(f"{target.stem}_protocol.yml"))
        replace(log, duration_s=end_s).save(files[-1])
        if recorded:
            files += export(
                recorded, None, unused_name(target.with_stem(f"{target.stem}_recorder"))
            )
        return files
