"""The bytes on the wire, as docs/phantom-protocol.md specifies them."""

import math
import re
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from ecglib.errors import EcgError

VERSION = 1
SYNC = b"\xa5\x5a"
MAX_PAYLOAD = 2048
WATCHDOG_MS = 500
_MOST_CHANNELS = 99  # as many as can be numbered in four characters

_HEAD = struct.Struct("<BIH")  # kind, sequence number, payload length
_CRC = struct.Struct("<I")
_HELLO = struct.Struct("<BBHdf")  # version, channels, watchdog, rate, limit
_CHANNEL = struct.Struct("<4sff")  # name, gain, offset
OVERHEAD = len(SYNC) + _HEAD.size + _CRC.size


class Kind(IntEnum):
    """The kinds of frame. The last two come from the receiver."""

    HELLO = 1
    DATA = 2
    STOP = 3
    ACK = 4
    REFUSE = 5


@dataclass(frozen=True)
class Frame:
    """One message."""

    kind: int
    sequence: int
    payload: bytes = b""

    def encode(self) -> bytes:
        """Return the frame with its sync bytes and checksum."""
        body = _HEAD.pack(self.kind, self.sequence, len(self.payload)) + self.payload
        return SYNC + body + _CRC.pack(zlib.crc32(body))


class Decoder:
    """Finds frames in a byte stream, skipping whatever is damaged."""

    def __init__(self) -> None:
        self.damaged = 0
        self._bytes = bytearray()

    def feed(self, received: bytes) -> list[Frame]:
        """Return the frames that `received` completes."""
        frames: list[Frame] = []
        pending = self._bytes
        pending += received
        while (start := pending.find(SYNC)) >= 0:
            del pending[:start]
            if len(pending) < OVERHEAD:
                return frames
            kind, sequence, length = _HEAD.unpack_from(pending, len(SYNC))
            end = OVERHEAD + length - _CRC.size
            possible = length <= (
                MAX_PAYLOAD if kind in (Kind.HELLO, Kind.DATA, Kind.REFUSE) else 0
            )
            if possible and len(pending) < end + _CRC.size:
                return frames
            body = bytes(pending[len(SYNC) : end])
            if possible and _CRC.unpack_from(pending, end)[0] == zlib.crc32(body):
                frames.append(Frame(kind, sequence, body[_HEAD.size :]))
                del pending[: end + _CRC.size]
            else:
                self.damaged += 1
                del pending[:1]
        del pending[:-1]  # it may be the first sync byte
        return frames

    def give_up(self) -> list[Frame]:
        """Drop a frame whose end has not come, and return any whole ones that lay behind it."""
        frames = []
        while self._bytes:
            del self._bytes[:1]
            frames += self.feed(b"")
        return frames


def wire_names(names: Sequence[str]) -> tuple[str, ...]:
    """Return names that fit HELLO: their letters and digits, or else CH1, CH2 and so on."""
    if not 0 < len(names) <= _MOST_CHANNELS:
        raise EcgError(f"A stream carries 1 to {_MOST_CHANNELS} channels, not {len(names)}.")
    short = tuple(re.sub("[^A-Za-z0-9]", "", name) for name in names)
    if all(0 < len(name) <= 4 for name in short) and len(set(map(str.lower, short))) == len(short):
        return short
    return tuple(f"CH{number}" for number in range(1, len(names) + 1))


@dataclass(frozen=True)
class Hello:
    """What a session's samples mean: ``gain * count * limit_mv / 32767 + offset_mv``."""

    fs: float
    limit_mv: float
    names: tuple[str, ...]
    gains: tuple[float, ...]
    offsets_mv: tuple[float, ...]
    watchdog_ms: int = WATCHDOG_MS

    def encode(self) -> bytes:
        """Return the payload of a HELLO frame."""
        head = _HELLO.pack(VERSION, len(self.names), self.watchdog_ms, self.fs, self.limit_mv)
        channels = zip(self.names, self.gains, self.offsets_mv, strict=True)
        return head + b"".join(_CHANNEL.pack(name.encode(), *rest) for name, *rest in channels)

    @classmethod
    def decode(cls, payload: bytes) -> "Hello":
        """Read the payload of a HELLO frame, or say why it is refused."""
        if payload and payload[0] != VERSION:
            raise EcgError(f"The receiver speaks protocol version {VERSION}, not {payload[0]}.")
        count = payload[1] if len(payload) > 1 else 0
        if not count or len(payload) != _HELLO.size + count * _CHANNEL.size:
            raise EcgError("The length of HELLO does not match its number of channels.")
        _, _, watchdog_ms, fs, limit_mv = _HELLO.unpack_from(payload)
        padded, gains, offsets = zip(*_CHANNEL.iter_unpack(payload[_HELLO.size :]), strict=True)
        names = tuple(name.rstrip(b"\0").decode("latin-1") for name in padded)
        if not all(map(math.isfinite, (fs, limit_mv, *gains, *offsets))):
            raise EcgError("HELLO holds a value that is not a number.")
        if min(fs, limit_mv, watchdog_ms) <= 0:
            raise EcgError("The rate, the limit and the watchdog in HELLO must be positive.")
        plain = all(name.isascii() and name.isalnum() for name in names)
        if not plain or len({name.lower() for name in names}) < count:
            raise EcgError("Channel names must be distinct, and made of letters and digits.")
        return cls(fs, limit_mv, names, gains, offsets, watchdog_ms)
