"""The limits that every reader keeps: on size, width, nesting, gaps and garbled rows."""

import numpy as np

from ecglib.errors import EcgError

MAX_VALUES = 2_000_000_000  # a week of three leads at 1 kHz is 1.8e9
MAX_COLUMNS = 1024
MAX_FS = 1e6
MAX_NESTING = 32
MAX_PARSED_BYTES = 2**30  # of a file that is parsed whole: XML, JSON, a workbook once unpacked
# A small file must not grow without bound. Each allowance is a size, or a multiple of the file.
_GAP_VALUES, _GAP_RATIO = 20_000_000, 10
_UNPACKED_BYTES, _UNPACKED_RATIO, _MOST_UNPACKED = 2**26, 100, 2**34
_MOST_DOUBLES = 2**27


def sample_type(values: float) -> type[np.floating]:
    """Refuse more values than the limit. Above a gigabyte, single precision halves the memory."""
    if values > MAX_VALUES:
        raise EcgError(
            f"It spans {values:,.0f} samples over all signals; the limit is {MAX_VALUES:,}. "
            "Read a WFDB, EDF or WAV file in windows with start_s= and stop_s=; split any other."
        )
    return np.float32 if values > _MOST_DOUBLES else np.float64


def check_size(size: int, limit: int) -> None:
    """Refuse more bytes than the format's limit."""
    if size > limit:
        raise EcgError(
            f"It holds {size / 2**30:.1f} GB; the limit for its format is {limit / 2**30:g} GB. "
            "Split it, or export it as WFDB or EDF."
        )


def check_unpacked(size: int, packed: int) -> None:
    """Refuse `packed` bytes that grow to far more than any recording's do."""
    if size > min(_MOST_UNPACKED, max(_UNPACKED_BYTES, _UNPACKED_RATIO * packed)):
        raise EcgError(
            f"It unpacks to at least {size / 2**20:,.0f} MB; the limit on unpacked size is "
            f"{_UNPACKED_BYTES >> 20} MB or {_UNPACKED_RATIO} times the packed size, and never "
            f"above {_MOST_UNPACKED >> 30} GB. Unpack it first, or save it without compression."
        )


def check_gaps(spanned: float, held: float, way_out: str) -> None:
    """Refuse to spread `held` samples, over all signals, so thinly that nearly all are NaN."""
    if not spanned - held <= max(_GAP_VALUES, _GAP_RATIO * held):
        raise EcgError(
            f"Its gaps would take {spanned - held:,.0f} samples of NaN; the limit is "
            f"{_GAP_VALUES:,}, or {_GAP_RATIO} times the samples that it holds. {way_out}"
        )


def most_slips(rows: int, share: float = 0.01) -> float:
    """How many rows may be garbled. More are a way of writing that was misread, and no slips."""
    return max(3, share * rows)


def too_deep(limit: int = MAX_NESTING) -> EcgError:
    """The refusal of contents nested beyond a limit."""
    return EcgError(
        f"Its contents are nested more than {limit} deep, which is the limit. Export it as CSV."
    )


def check_width(columns: int) -> None:
    """Refuse more signals than the limit."""
    if columns > MAX_COLUMNS:
        raise EcgError(
            f"It has {columns:,} signals or columns; the limit is {MAX_COLUMNS:,}. "
            "Samples must go down the rows, with one column per signal."
        )
