"""Reading and writing recordings, and listing the records of a folder or a database."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "Record",
    "Rhythm",
    "database_records",
    "from_dataframe",
    "from_mne",
    "list_records",
    "read",
    "read_channels",
    "read_rhythm",
    "read_table",
    "write",
    "write_beats",
    "write_waves",
]

if TYPE_CHECKING:
    from ecglib.io._bundled_records import SAMPLES, sample_records
    from ecglib.io._convert import from_dataframe, from_mne
    from ecglib.io._databases import DATABASES, data_folder, database_headers
    from ecglib.io._fetch import PHYSIONET, fetch
    from ecglib.io._listing import database_records, list_records, with_review
    from ecglib.io._people import SEXES, person
    from ecglib.io._read import read, read_channels
    from ecglib.io._read_rhythm import file_kind, is_rhythm_unit, read_rhythm, start_clock_s
    from ecglib.io._records import Record, Reviewed, review_note
    from ecglib.io._review import (
        BY_DETECTOR,
        ReviewNote,
        review_files,
        write_reviewed_beats,
        write_reviewed_waves,
    )
    from ecglib.io._rhythm import DAY_S, Rhythm, from_intervals
    from ecglib.io._wfdb_labels import write_beats, write_waves
    from ecglib.io._write import write
    from ecglib.io.text._rhythm_columns import PULSE_WAVE, epoch_unit, wall_seconds
    from ecglib.io.text._table import read_table
else:
    __getattr__, __dir__ = front_door(__name__)
