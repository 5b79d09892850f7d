"""WAV files, through soundfile. They have a rate, but neither names nor a unit."""

import re
from pathlib import Path

from ecglib.errors import EcgError
from ecglib.io._limits import check_unpacked, check_width, sample_type
from ecglib.io._source import Request, Source, Trace

_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}


def read_wav(path: Path, request: Request) -> Source:
    """Read the window. Integers stay the stored counts, so that the size of a count applies."""
    import soundfile

    with path.open("rb") as stream, soundfile.SoundFile(stream) as file:
        if not file.frames:
            raise EcgError("The file is empty of samples. Export or copy it again.")
        check_width(file.channels)
        first, last = request.frames(file.samplerate, file.frames)
        dtype = sample_type((last - first) * file.channels)
        check_unpacked((last - first) * file.channels, path.stat().st_size)
        file.seek(first)
        samples = file.read(last - first, dtype.__name__, always_2d=True)
        samples *= 2.0 ** (_BITS.get(file.subtype, 1) - 1)  # soundfile scales integers to ±1
        fs, log = float(file.samplerate), file.extra_info
    traces = [Trace(f"signal {n + 1}", x, fs, "", None, (n,)) for n, x in enumerate(samples.T)]
    source = Source(traces, offset_s=first / fs)
    if short := re.search(r"data *: (\d+) \(should be (\d+)\)", log):
        source.warnings.append(
            f"It is truncated: it holds {int(short[2]):,} of the {int(short[1]):,} bytes of "
            "samples that its header claims. Those were read."
        )
    return source
