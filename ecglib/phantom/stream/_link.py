"""The sending end of a stream, and its corrections for the hardware that it drives."""

import os
import re
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ecglib._checks import check_fs, check_number, checked
from ecglib._documents import check_version
from ecglib._yaml import read_yaml
from ecglib.errors import EcgError, unknown
from ecglib.leads import STANDARD
from ecglib.phantom._export import LIMIT_MV, channel_names, check_limit, to_counts
from ecglib.phantom.stream._frames import (
    MAX_PAYLOAD,
    OVERHEAD,
    Decoder,
    Frame,
    Hello,
    Kind,
    wire_names,
)

BAUD_RATE = 230_400
BLOCK_S = 0.04
_RESEND_S = 0.25
_RETRY_S = 0.5
_POLL_S = 0.01
_SOCKET = re.compile(r"socket://([\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})")

Corrections = tuple[tuple[float, ...], tuple[float, ...]]
_VERSION = 1
_LIMITS = {"gain": (-10, 10), "offset_mv": (-10, 10)}


@checked
class Link:
    """A connection to a receiver, which resends what is damaged and reconnects when it is lost.

    Samples given while the link is down are counted and discarded, never played late.
    No hardware has been tested. Never connect the output to a person.

    Parameters
    ----------
    address
        A serial port, or ``socket://HOST:PORT``.
    fs
        Sampling rate in Hz.
    signals
        ``electrodes``, ``dipoles`` or ``leads``.
    limit_mv
        No channel exceeds this, before or after calibration.
    calibration
        A mapping or YAML file such as ``{"RA": {"gain": 1.02, "offset_mv": -0.01}}``.
    baud_rate
        For a serial port.
    timeout_s
        The link counts as lost when nothing is acknowledged for this long.
    leads
        For the signals ``leads``, their names: give `Engine.leads` if they are not the twelve.

    Attributes
    ----------
    state, reason
        ``closed``, ``streaming`` or ``lost``, and why it was lost.
    delivered, discarded, clipped
        Samples acknowledged, not acknowledged, and cut to the limit.
    resent, reconnections
        Frames sent again, and how often the link came back.

    Examples
    --------
    >>> from ecglib.phantom.stream import Receiver
    >>> with Receiver() as receiver:
    ...     link = Link(receiver.address, fs=500, signals="dipoles", timeout_s=30)
    ...     link.open()
    ...     link.send(np.zeros((20, 3)))
    ...     link.close()
    >>> link.delivered
    20
    """

    def __init__(
        self,
        address: str,
        *,
        fs: float,
        signals: str = "electrodes",
        limit_mv: float = LIMIT_MV,
        calibration: Any = None,
        baud_rate: int = BAUD_RATE,
        timeout_s: float = 2.0,
        leads: Sequence[str] = STANDARD,
    ) -> None:
        self.address, self.signals = os.fspath(address).strip(), signals
        self.leads = tuple(leads)
        names = wire_names(self.leads if signals == "leads" else channel_names(signals))
        self._hello = Hello(
            check_fs(fs), check_limit(limit_mv), names, *load_calibration(calibration, names)
        )
        self._baud_rate = int(check_number("baud_rate", baud_rate, 300, 20_000_000))
        self._timeout_s = check_number("timeout_s", timeout_s, 0.1, 600)
        self._check_address()
        self.state, self.reason = "closed", ""
        self.delivered = self.discarded = self.clipped = self.resent = self.reconnections = 0
        self._port: Any = None
        self._decoder = Decoder()
        self._sequence = 0
        self._waiting: deque[np.ndarray] = deque()
        self._unconfirmed: deque[tuple[Frame, int]] = deque()  # with its number of samples
        self._confirmed_at = self._written_at = 0.0
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def _check_address(self) -> None:
        if found := _SOCKET.fullmatch(self.address):
            check_number("The port number", int(found[2]), 1, 65535)
            return
        if "://" in self.address or not self.address:
            raise EcgError(
                f"Cannot stream to {self.address!r}. Give a serial port, such as /dev/ttyUSB0 or "
                "COM3, or socket://HOST:PORT."
            )
        # Ten bits a byte, and a tenth to spare for frames that are sent again.
        needed = 11 * (2 * len(self._hello.names) * self._hello.fs + OVERHEAD / BLOCK_S)
        if needed > self._baud_rate:
            raise EcgError(
                f"{len(self._hello.names)} channels at {self._hello.fs:g} Hz need {needed:.0f} "
                f"baud, not {self._baud_rate}. Raise the baud rate or lower fs."
            )

    def open(self) -> None:
        """Connect and wait for the receiver's answer, or raise `EcgError`."""
        if self._thread is not None:
            return
        self._closing.clear()
        try:
            self._connect()
        except OSError as error:
            self._release()
            raise EcgError(
                f"Cannot stream to {self.address}: {_cause(error)}. "
                "Start the receiver first (ecglib phantom serve), and check the address."
            ) from error
        self._thread = threading.Thread(target=self._run, name="phantom-link", daemon=True)
        self._thread.start()

    def send(self, samples: np.ndarray) -> None:
        """Queue samples x channels in mV. This never waits."""
        if samples.ndim != 2 or samples.shape[1] != len(self._hello.names):
            raise EcgError(
                f"The link carries {len(self._hello.names)} channels, not shape {samples.shape}."
            )
        self.clipped += int((np.abs(samples) > self._hello.limit_mv).any(axis=1).sum())
        counts, most = (
            to_counts(samples, self._hello.limit_mv),
            MAX_PAYLOAD // (2 * samples.shape[1]),
        )
        self._waiting.extend(counts[start : start + most] for start in range(0, len(counts), most))

    def close(self) -> None:
        """Deliver what is queued, tell the receiver to go to zero, and disconnect."""
        if (thread := self._thread) is not None:
            self._closing.set()
            thread.join()
            self._thread = None

    @property
    def status(self) -> str:
        """The state and the counts, in a line."""
        state = f"lost ({self.reason}), reconnecting" if self.state == "lost" else self.state
        extras = {"discarded": self.discarded, "clipped": self.clipped}
        counts = "".join(f", {count:,} {word}" for word, count in extras.items() if count)
        return f"{state}: {self.delivered:,} samples delivered{counts}"

    def _run(self) -> None:
        try:
            while not self._closing.is_set():
                try:
                    if self.state == "lost":
                        self._connect()
                        self.reconnections += 1
                    self._exchange()
                except OSError as error:
                    self._lose(error)
                    self._closing.wait(_RETRY_S)
            if self.state == "streaming":
                self._exchange()
                self._confirm(Kind.STOP)
        except OSError as error:
            self._lose(error)
        finally:
            self._discard()
            self._release()
            self.state = "closed"

    def _connect(self) -> None:
        import serial

        port = serial.serial_for_url(
            self.address, self._baud_rate, timeout=0, write_timeout=self._timeout_s
        )
        self._release()
        self._port, self._decoder = port, Decoder()
        self._discard()
        self._confirm(Kind.HELLO, self._hello.encode())
        self._discard()
        self.state, self.reason = "streaming", ""

    def _lose(self, error: OSError) -> None:
        if self.state != "lost":
            self.state, self.reason = "lost", _cause(error)
        self._discard()
        # Holding a dead pseudo-terminal keeps its name from going to somebody's new terminal.
        if not os.path.realpath(self.address).startswith("/dev/pts/"):
            self._release()

    def _release(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            # pyserial leaves the socket open when its shutdown fails, as it does after a reset.
            connection = getattr(port, "_socket", None)
            with suppress(OSError):
                port.close()
            if connection is not None:
                connection.close()

    def _discard(self) -> None:
        while self._waiting:
            self.discarded += len(self._waiting.popleft())
        self.discarded += sum(count for _, count in self._unconfirmed)
        self._unconfirmed.clear()

    def _write(self, kind: Kind, payload: bytes, count: int = 0) -> None:
        self._sequence += 1
        frame = Frame(kind, self._sequence, payload)
        if not self._unconfirmed:
            self._confirmed_at = self._written_at = time.monotonic()
        self._unconfirmed.append((frame, count))
        self._port.write(frame.encode())

    def _confirm(self, kind: Kind, payload: bytes = b"") -> None:
        """Send a frame, and wait until it and all before it are acknowledged."""
        self._write(kind, payload)
        while self._unconfirmed:
            self._listen()

    def _exchange(self) -> None:
        while self._waiting:
            counts = self._waiting.popleft()
            self._write(Kind.DATA, counts.tobytes(), len(counts))
        self._listen()

    def _listen(self) -> None:
        time.sleep(_POLL_S)
        now = time.monotonic()
        for reply in self._decoder.feed(self._port.read(4096)):
            oldest = self._sequence - len(self._unconfirmed) + 1
            if not oldest <= reply.sequence <= self._sequence:
                continue  # an answer to a repeat, or to an earlier session
            if reply.kind == Kind.REFUSE:
                text = reply.payload.decode(errors="replace")[:200]
                raise ConnectionError(
                    f"the receiver refused: {''.join(filter(str.isprintable, text))}"
                )
            for _ in range(reply.sequence - oldest + 1 if reply.kind == Kind.ACK else 0):
                self.delivered += self._unconfirmed.popleft()[1]
                self._confirmed_at = self._written_at = now
        if self._unconfirmed and now - self._confirmed_at > self._timeout_s:
            raise TimeoutError(f"no acknowledgement for {self._timeout_s:g} s")
        if self._unconfirmed and now - self._written_at > _RESEND_S:
            self._written_at = now
            self.resent += len(self._unconfirmed)
            self._port.write(b"".join(frame.encode() for frame, _ in self._unconfirmed))


def _cause(error: OSError) -> str:
    """The reason for a failure, without the layers that pyserial wraps it in."""
    if "disconnected" in str(error):
        return "the receiver disconnected"
    text = re.sub(r"^.*\[Errno \d+\] |^(read|write) failed: ", "", str(error))
    return text.rstrip(".") or type(error).__name__


def load_calibration(calibration: Any, names: Sequence[str]) -> Corrections:
    """Return the gain and offset of each channel from a mapping, a YAML file or None."""
    if not isinstance(calibration, str | os.PathLike):
        return _corrections({} if calibration is None else calibration, names)
    content = read_yaml(Path(calibration))
    try:
        return _corrections(content, names)
    except EcgError as error:
        raise EcgError(f"Calibration {calibration}: {error}") from error


def _corrections(given: Any, names: Sequence[str]) -> Corrections:
    form = "A calibration corrects channels, as in 'RA: {gain: 1.02, offset_mv: -0.01}'."
    if not isinstance(given, Mapping):
        raise EcgError(form)
    check_version(given.get("version", 1), _VERSION)
    values = {name: {"gain": 1.0, "offset_mv": 0.0} for name in names}
    for name, entry in given.items():
        if name == "version":
            continue
        if name not in values:
            raise unknown("channel", name, names)
        if not isinstance(entry, Mapping):
            raise EcgError(form)
        for key, value in entry.items():
            if key not in _LIMITS:
                raise unknown("correction", key, _LIMITS)
            values[name][key] = check_number(f"{key} of {name}", value, *_LIMITS[key])
    return tuple(v["gain"] for v in values.values()), tuple(v["offset_mv"] for v in values.values())
