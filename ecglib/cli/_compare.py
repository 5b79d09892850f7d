"""`ecglib compare`: the stage `device_validation` without a study file."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ecglib.cli._run import Force, Formats, Jobs, run_and_report
from ecglib.errors import EcgError
from ecglib.study import warm_origin

_STAGE = "device_validation"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


Rate = Annotated[float | None, _option("HZ", "Sampling rate, if the file has none.")]
Units = Annotated[str | None, _option("UNIT", "mV, uV or V, or ms or s, if the file does not say.")]
Columns = Annotated[str | None, _option("LIST", "The columns to read, with commas between.")]
Time = Annotated[str | None, _option("COLUMN", "The column that holds time.")]
TimeUnit = Annotated[str | None, _option("UNIT", "s, ms, us or ns, if the time column is bare.")]
Kind = Annotated[str | None, _option("KIND", "ecg, ppg, intervals, beats or rate, if in doubt.")]


def compare(
    reference: Annotated[
        Path | None,
        typer.Argument(metavar="REFERENCE", help="The trusted device's file or folder."),
    ] = None,
    test: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[TEST]...", help="Each tested device's file or folder."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(
        "reports/compare"
    ),
    pairs: Annotated[
        Path | None, _option("TABLE", "Instead: a table of subject, condition, reference and test.")
    ] = None,
    measurements: Annotated[
        Path | None, _option("TABLE", "Instead: a table of paired measurements, with no signals.")
    ] = None,
    lead: Annotated[
        list[str] | None,
        _option("[TEST=]REFERENCE", "A lead to compare, such as II, or ECG=I. Repeatable."),
    ] = None,
    limit: Annotated[
        list[str] | None,
        _option(
            "MEASURE=BIAS,LIMITS", "Such as qt_ms=10,40, or qt_ms=none to turn off. Repeatable."
        ),
    ] = None,
    near: Annotated[
        float, _option("SECONDS", "About how much later the test began; settles a constant rate.")
    ] = 0.0,
    reference_fs: Rate = None,
    reference_units: Units = None,
    reference_columns: Columns = None,
    reference_time: Time = None,
    reference_time_unit: TimeUnit = None,
    test_fs: Rate = None,
    test_units: Units = None,
    test_columns: Columns = None,
    test_time: Time = None,
    test_time_unit: TimeUnit = None,
    formats: Formats = "html",
    jobs: Jobs = None,
    force: Force = False,
    reference_kind: Kind = None,
    test_kind: Kind = None,
    judge: Annotated[
        str | None, _option("WHAT", "auto (waves only on the same lead; default), rhythm or all.")
    ] = None,
    events: Annotated[
        Path | None, _option("TABLE", "Conditions to cut out: condition, start and end.")
    ] = None,
    epoch: Annotated[float | None, _option("SECONDS", "An epoch of heart rate. Default 5.")] = None,
    window: Annotated[float | None, _option("SECONDS", "A window of HRV. Default 300.")] = None,
    trust_clocks: Annotated[
        bool,
        typer.Option(
            "--trust-clocks", help="Go by the stamps or --near if the rhythm cannot tell."
        ),
    ] = False,
    columns: Annotated[
        str | None,
        _option("LIST", "The measures to take from --measurements; NAME=COLUMN renames."),
    ] = None,
    reference_device: Annotated[
        str | None, _option("NAME", "The reference in the device column of --measurements.")
    ] = None,
    purpose: Annotated[
        str | None, _option("NAME", "Limits that suit a use: fitness, hrv, screening or qt.")
    ] = None,
) -> None:
    """Report whether a device agrees with a reference.

    Give two simultaneous recordings, or two folders in which they share file names. Either may
    be an ECG, a PPG, intervals, beat times or a heart rate, and several tests are ranked. The exit
    status is 0 whenever a report is written, whatever its verdict.
    """
    sources = {"reference": reference, "pairs": pairs, "measurements": measurements}
    given: dict[str, Any] = {key: _existing(path) for key, path in sources.items() if path}
    if tests := [_existing(path) for path in ([test] if isinstance(test, Path) else test or ())]:
        given["test"] = tests if len(tests) > 1 else tests[0]
    if list(given) not in (["reference", "test"], ["pairs"], ["measurements"]):
        raise EcgError(
            "Give REFERENCE and TEST (two files or two folders), or --pairs TABLE, or "
            "--measurements TABLE, and only one of the three."
        )
    warm_origin(Path.cwd())  # the kernel's packages load while this process loads its own
    if (measurements and events) or (not measurements and (columns or reference_device)):
        raise EcgError(
            "--columns and --reference-device go with --measurements only, and --events with "
            "recordings only. For a recording's columns, use --test-columns or --reference-columns."
        )
    ties = [[part.strip() for part in text.split("=", 1)] for text in lead or ()]
    parameters = given | {
        "reference_read": _reading(
            reference_fs,
            reference_units,
            reference_columns,
            reference_time,
            reference_time_unit,
            reference_kind,
        ),
        "test_read": _reading(
            test_fs, test_units, test_columns, test_time, test_time_unit, test_kind
        ),
        "leads": [name.strip() for tie in ties for name in tie[-1].split(",")],
        "lead_map": {tie[0]: tie[1] for tie in ties if len(tie) == 2},
        "limits": dict(_limit(text) for text in limit or ()),
        "purpose": purpose and purpose.lower(),
        "near_s": near,
        "judge": judge,
        "events": events and _existing(events),
        "trust_clocks": trust_clocks,
        "columns": columns and [name.strip() for name in columns.split(",")],
        "reference_device": reference_device,
    }
    parameters = {key: value for key, value in parameters.items() if value}
    parameters |= {k: v for k, v in (("epoch_s", epoch), ("window_s", window)) if v is not None}
    stage = {"stage": _STAGE, "parameters": parameters}
    title = "Agreement of a device with its reference"
    study = {"version": 1, "title": title, "stages": [stage], "report": {"introduction": False}}
    run_and_report(study, out=out, formats=formats, jobs=jobs, force=force)
    typer.echo((out / _STAGE / "verdict.txt").read_text(encoding="utf-8"), nl=False)


def _existing(path: Path) -> str:
    """Return the path as text; a WFDB record may be named without its .hea."""
    for candidate in (path, Path(f"{path}.hea")):
        if candidate.exists():
            return str(candidate)
    raise EcgError(f"{path} does not exist. Check its spelling, and the current folder.")


def _reading(
    fs: float | None,
    units: str | None,
    columns: str | None,
    time: str | None,
    unit: str | None,
    kind: str | None,
) -> dict[str, Any]:
    def column(text: str) -> str | int:
        return int(text) if text.strip().isdecimal() else text.strip()

    options = {
        "fs": fs,
        "units": units,
        "columns": columns and [column(name) for name in columns.split(",")],
        "time": time and column(time),
        "time_unit": unit,
        "kind": kind and kind.lower(),
    }
    return {key: value for key, value in options.items() if value is not None}


def _limit(text: str) -> tuple[str, dict[str, float] | None]:
    from ecglib.stages.device_validation import DEFAULTS

    name, _, figures = text.rpartition("=")
    default = DEFAULTS.get(name := name.strip())
    keys = [key for key in ("at_least", "at_most") if getattr(default, key, None)]
    if name and figures.strip().lower() == "none":
        return name, None
    parts = [part.split(":") for part in figures.split(",")]
    try:
        if ":" in figures:
            bounds = {key.strip(): float(value) for key, value in parts}
        else:
            bounds = {
                k: float(v) for k, (v,) in zip(keys or ("bias", "limits"), parts, strict=True)
            }
    except ValueError:
        bounds = {}
    if not name or not bounds:
        raise EcgError(
            f"Cannot read --limit {text}. Write the largest bias and the largest limit of "
            "agreement, as in qt_ms=10,40; or one figure for shape_r and the counts of beats, as "
            "in missed_beats=2; or named bounds, as in heart_rate_bpm=mape:5; or none, to turn the "
            "measure off."
        )
    return name, bounds
