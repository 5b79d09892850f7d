"""BIOPAC AcqKnowledge files, through bioread."""

import re
from pathlib import Path

from ecglib.errors import EcgError
from ecglib.io._limits import check_unpacked, check_width, sample_type
from ecglib.io._source import Request, Source, Trace
from ecglib.io.formats._identify import logged


def read_acqknowledge(path: Path, request: Request) -> Source:
    """Read every channel, each at its own rate."""
    import bioread

    with logged("bioread"):
        headers = bioread.read_headers(str(path))
        if headers is None or not headers.channels:
            raise EcgError("Its header is not that of an AcqKnowledge file. Save or copy it again.")
        check_width(len(headers.channels))
        sample_type(sum(channel.point_count for channel in headers.channels))
        claimed, size = sum(c.data_length for c in headers.channels), path.stat().st_size
        if claimed > size and not headers.is_compressed:
            raise EcgError(
                f"It is truncated: it has {size:,} bytes, and claims {claimed:,} of samples. "
                "Save or copy it again."
            )
        check_unpacked(claimed, size)
        file = bioread.read_file(str(path))
    source = Source(
        [
            Trace(c.name or f"signal {n + 1}", c.data, c.samples_per_second, c.units, None, (n,))
            for n, c in enumerate(file.channels)
        ]
    )
    joins_s = [
        mark.sample_index / file.samples_per_second
        for mark in file.event_markers or ()
        if mark.sample_index and (mark.type_code == "apnd" or re.match(r"Segment \d", mark.text))
    ]
    if joins_s:
        source.notes.append(
            f"It is {len(joins_s) + 1} segments, which AcqKnowledge joined without their pauses; "
            f"the first join is at {joins_s[0]:g} s."
        )
    return source
