"""What the notebook's parameters name: files, a table, a database or virtual recorders."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ecglib import io
from ecglib.errors import EcgError
from ecglib.phantom import VirtualWristband
from ecglib.stages.device_validation._cohort import Cohort
from ecglib.stages.device_validation._comparison import Comparison
from ecglib.stages.device_validation._devices import Options
from ecglib.stages.device_validation._input_tables import read_measurements
from ecglib.stages.device_validation._pairs import (
    Pair,
    gudb_pairs,
    list_pairs,
    read_pairs,
    virtual_pairs,
)
from ecglib.stages.device_validation._participants import participants


@dataclass(frozen=True, eq=False, repr=False)
class Inputs:
    """The `pairs` of recordings, or else a `table` of measurements, and where they come from.

    `records` are those that virtual recorders play, and `listed` is the user's table.
    """

    pairs: list[Pair] = field(default_factory=list)
    table: pd.DataFrame | None = None
    records: list[io.Record] = field(default_factory=list)
    dataset: str = ""
    database: str | None = None
    listed: Path | None = None

    @property
    def virtual(self) -> bool:
        return bool(self.records)

    @property
    def own(self) -> bool:
        """Whether the device is the author's."""
        return not (self.virtual or self.database)

    @property
    def daniel(self) -> bool:
        """Whether the records are the signals of Daniel's simulator."""
        return self.dataset == "phantom_daniel"

    @property
    def noun(self) -> str:
        """What a subject is called."""
        if self.daniel:
            return "simulated signal"
        return "simulated " * (self.virtual and all(r.simulated for r in self.records)) + "subject"

    @property
    def subjects(self) -> list[str]:
        named = [pair.subject for pair in self.pairs] if self.table is None else self.table.subject
        return list(dict.fromkeys(named))

    @property
    def measures(self) -> list[str]:
        """The measures of the table, if there is one."""
        return [] if self.table is None else list(self.table["measure"].unique())

    @cached_property
    def people(self) -> pd.DataFrame:
        return participants(self.subjects, self.pairs, self.listed)

    def named(self, key: str) -> list[str]:
        """Return the names of the devices or the conditions, for `key` "device" or "condition"."""
        names = [getattr(pair, key) for pair in self.pairs]
        return list(
            filter(None, dict.fromkeys(names if self.table is None else self.table.get(key, [])))
        )

    def joined(self, compared: Mapping[str, Comparison]) -> Cohort | pd.DataFrame:
        """Return the cohort of the compared pairs, or else the table of measurements."""
        return Cohort(compared.values()) if self.table is None else self.table

    def called(self, device: str = "") -> str:
        """Return what a sentence calls a test device."""
        if device:
            return f"‘{device}’"
        if self.virtual:
            band = isinstance(self.pairs[0].test_recorder, VirtualWristband)
            return f"the virtual {'wristband' if band else 'recorder'}"
        return "the chest strap" if self.database else "the test device"

    def worded(self, text: str) -> str:
        """Turn a database's folder names into words. A user's own names stay as they are."""
        return text.replace("_", " ") if self.database else text

    def with_words(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table to show, with its names `worded`."""
        keys = table.columns.intersection(["subject", "condition", "pair", "title"])
        return table.assign(**{key: table[key].map(self.worded) for key in keys})


def find_inputs(
    chapter: Any,
    files: Mapping[str, Any],
    *,
    reference_read: Options,
    test_read: Options,
    columns: Sequence[str],
    reference_device: str | None,
    dataset: str,
    **recording: Any,
) -> Inputs:
    """Return the source that `files` names, or else the dataset through virtual recorders.

    `files` has the sources of `pairs_from_files`, and `recording` the keywords of `virtual_pairs`.
    """
    pairs = pairs_from_files(
        chapter.file, **files, reference_read=reference_read, test_read=test_read
    )
    if files["measurements"]:
        file = chapter.file(files["measurements"])
        table = read_measurements(file, columns=columns, reference_device=reference_device)
        return Inputs(table=table, listed=file)
    if pairs:
        listed = chapter.file(files["pairs"]) if files["pairs"] else None
        return Inputs(pairs, database=files["database"], listed=listed)
    records = chapter.dataset(dataset)
    pairs = virtual_pairs(records, seed=chapter.seed, **recording)
    chapter.simulated = True
    return Inputs(pairs, records=records, dataset=dataset)


def pairs_from_files(
    find: Callable[[Any], Path],
    *,
    reference: str | None,
    test: str | Sequence[str] | None,
    pairs: str | None,
    measurements: str | None,
    database: str | None,
    **reading: Any,
) -> list[Pair]:
    """Return the pairs of whichever source is given. `find` locates a file, as an input."""
    if (reference is None) != (not test) or sum(
        map(bool, (test, pairs, measurements, database))
    ) > 1:
        raise EcgError("Give reference and test, or pairs, or measurements: only one of the three.")
    found = []
    if database:
        found = gudb_pairs(io.data_folder() / "wearables" / database)
    elif pairs:
        found = read_pairs(find(pairs), keep_incomplete=True, **reading)
    elif test:
        tests = [find(path) for path in ([test] if isinstance(test, str) else test)]
        found = list_pairs(find(reference), tests, **reading)
    for file in dict.fromkeys(file for pair in found for file in pair.files):
        find(file)
    return found
