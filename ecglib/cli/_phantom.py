"""`ecglib phantom`: write, stream and receive simulated ECGs."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ecglib.errors import EcgError, unknown

app = typer.Typer(help="Write, stream and receive simulated ECGs.", no_args_is_help=True)

_WARNING = "Simulated signal. No hardware has been tested. Never connect the output to a person."

Rhythm = Annotated[
    str | None, typer.Option(help="Such as sinus, bigeminy, atrial_fibrillation or square.")
]
Rate = Annotated[
    float | None, typer.Option(help="20 to 300 bpm; by default typical of the rhythm.")
]
Fs = Annotated[float | None, typer.Option(help="Sampling rate in Hz: the protocol's, or 500.")]
Seed = Annotated[int | None, typer.Option(help="Seed of all that is random: the protocol's, or 0.")]
ProtocolFile = Annotated[str | None, typer.Option(help="A YAML list of timed settings, or daniel.")]
Pairs = Annotated[
    list[str] | None,
    typer.Option(
        "--set", "-s", metavar="NAME=VALUE", help="Any setting, such as muscle_snr_db=12."
    ),
]
Signals = Annotated[str, typer.Option(help="leads, electrodes (9) or dipoles (X, Y, Z).")]


@app.command("render")
def render_file(
    out: Annotated[Path, typer.Argument(help="NAME or NAME.hea (WFDB), .edf, .csv or .wav.")],
    rhythm: Rhythm = None,
    heart_rate: Rate = None,
    duration: Annotated[float | None, typer.Option(help="Seconds: the protocol's, or 10.")] = None,
    fs: Fs = None,
    seed: Seed = None,
    protocol: ProtocolFile = None,
    pairs: Pairs = None,
    signals: Signals = "leads",
    limit_mv: Annotated[float, typer.Option(help="The full scale of a WAV file.")] = 5.0,
) -> None:
    """Write a simulated ECG and the truth of every beat."""
    from ecglib.phantom import check_target, render

    check_target(out)
    engine, duration = _engine(rhythm, heart_rate, duration, fs, seed, protocol, pairs, 10.0)
    engine.check_output(signals)
    simulation = render(engine, max(round((duration or 0) * engine.fs), 1))
    files = simulation.save(out, signals=signals, limit_mv=limit_mv)
    seconds, beats = simulation.recording.duration_s, len(simulation.truth)
    typer.echo(f"Simulated {seconds:g} s with {beats} beats: {', '.join(map(str, files))}")


@app.command()
def play(
    address: Annotated[str, typer.Argument(help="A serial port, or socket://HOST:PORT.")],
    rhythm: Rhythm = None,
    heart_rate: Rate = None,
    duration: Annotated[
        float | None, typer.Option(help="Seconds: the protocol's, or until Ctrl+C.")
    ] = None,
    fs: Fs = None,
    seed: Seed = None,
    protocol: ProtocolFile = None,
    pairs: Pairs = None,
    signals: Annotated[
        str | None,
        typer.Option(help="electrodes, dipoles or leads; by default electrodes, if there are any."),
    ] = None,
    limit_mv: Annotated[float, typer.Option(help="No channel exceeds this amplitude.")] = 5.0,
    calibration: Annotated[
        Path | None, typer.Option(help="YAML with each channel's gain and offset_mv.")
    ] = None,
    baud_rate: Annotated[int, typer.Option(help="For a serial port.")] = 230_400,
    timeout_s: Annotated[float, typer.Option(help="Silence after which the link is lost.")] = 2.0,
) -> None:
    """Stream in real time. No hardware has been tested; never connect it to a person."""
    from ecglib.phantom.stream import Link, Player

    engine, duration = _engine(rhythm, heart_rate, duration, fs, seed, protocol, pairs, None)
    link = Link(
        address,
        fs=engine.fs,
        signals=engine.signals[0] if signals is None else signals,
        leads=engine.leads,
        limit_mv=limit_mv,
        calibration=calibration,
        baud_rate=baud_rate,
        timeout_s=timeout_s,
    )
    shown = ""

    def show_changes(block: object) -> None:
        nonlocal shown
        if link.state != shown:
            shown = link.state
            typer.echo(f"Link {link.status}")

    typer.echo(_WARNING)
    player = Player(engine, link=link, on_block=show_changes, duration_s=duration)
    with _on_interrupt(player.stop):
        player.run()
    typer.echo(f"Link {link.status}")
    if link.discarded:
        raise EcgError(
            f"The link to {address} was down for {link.discarded / engine.fs:.1f} s of the signal. "
            "Check the receiver and play again."
        )


@app.command()
def serve(
    port: Annotated[int, typer.Option(help="TCP port on 127.0.0.1; 0 takes a free one.")] = 5577,
    pty: Annotated[
        Path | None, typer.Option(help="Listen on a pseudo-terminal, linked from this path.")
    ] = None,
    out: Annotated[Path, typer.Option(help="Where to record. Later streams are numbered.")] = Path(
        "received.hea"
    ),
    limit_mv: Annotated[float, typer.Option(help="The receiver's own amplitude limit.")] = 5.0,
    once: Annotated[bool, typer.Option("--once", help="Exit when the first stream ends.")] = False,
) -> None:
    """Run the reference receiver on loopback, and record what it gets."""
    from ecglib.phantom.stream import Receiver

    interrupted = threading.Event()
    with (
        _on_interrupt(interrupted.set),
        Receiver(port, pty=pty, out=out, limit_mv=limit_mv, on_event=typer.echo) as receiver,
    ):
        typer.echo(f"Listening on {receiver.address}")
        while not interrupted.wait(0.2):
            if once and receiver.state in ("stopped", "lost", "error"):
                break


def _engine(
    rhythm: str | None,
    heart_rate: float | None,
    duration: float | None,
    fs: float | None,
    seed: int | None,
    protocol: str | None,
    pairs: list[str] | None,
    usual_duration: float | None,
) -> tuple[Any, float | None]:
    """Return the engine that the options describe, and how long to read it."""
    from ecglib.phantom import Engine, Protocol, load_protocol, plan_simulation

    given = Protocol(()) if protocol is None else load_protocol(protocol)
    # A log that states its length is replayed to the sample, even if that cuts a beat.
    exact = duration is None and given.duration_s is not None
    if duration is None:
        duration = usual_duration if protocol is None else given.length_s
    named: dict[str, Any] = {"rhythm": rhythm, "heart_rate": heart_rate}
    settings = _parse_pairs(pairs or []) | {k: v for k, v in named.items() if v is not None}
    if duration is None and "end_heart_rate" in settings:
        raise EcgError("end_heart_rate needs --duration, the length of the ramp.")
    fs = given.fs or 500 if fs is None else fs
    seed = given.seed or 0 if seed is None else seed
    length = 1 if duration is None else duration
    plan = plan_simulation(duration=length, fs=fs, seed=seed, protocol=given, **settings)
    return Engine(fs=fs, seed=seed, duration=None if exact else duration, protocol=plan), duration


def _parse_pairs(pairs: list[str]) -> dict[str, Any]:
    from ecglib.phantom import FIELDS

    settings: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise EcgError(f"--set needs NAME=VALUE, such as amplitude=1.5, not {pair!r}.")
        if name not in FIELDS and name != "end_heart_rate":
            raise unknown("phantom setting", name, [*FIELDS, "end_heart_rate"])
        settings[name] = text if name in ("source", "motion_record") else _value(text)
    return settings


def _value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text


@contextmanager
def _on_interrupt(stop: Callable[[], object]) -> Iterator[None]:
    """Turn Ctrl+C and a request to terminate into an orderly stop."""
    numbers = (signal.SIGINT, signal.SIGTERM)
    previous = [signal.signal(number, lambda *_: stop()) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)
