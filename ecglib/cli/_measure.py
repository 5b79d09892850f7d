"""`ecglib measure`: the stage `measures` without a study file."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from ecglib.cli._compare import Columns, Rate, Time, TimeUnit, _existing, _option, _reading
from ecglib.cli._run import Force, Formats, Jobs, run_and_report
from ecglib.errors import EcgError
from ecglib.study import warm_origin

_STAGE = "measures"


def measure(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Files or folders of ECGs or intervals.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(
        "reports/measure"
    ),
    lead: Annotated[
        str | None, _option("NAME", "The lead of the wave intervals. Default: all together.")
    ] = None,
    window: Annotated[float, typer.Option(metavar="SECONDS", help="Length of a window.")] = 300.0,
    conditions: Annotated[
        Path | None, _option("TABLE", "A table with the columns record and condition.")
    ] = None,
    group_by: Annotated[
        str | None,
        _option("WHAT", "Instead: dataset (each PATH), folder, diagnosis, rhythm or none."),
    ] = None,
    species: Annotated[
        str | None, _option("NAME", "dog, rabbit, rat, mouse, or a typical heart rate in bpm.")
    ] = None,
    ignore_labels: Annotated[
        bool, typer.Option("--ignore-labels", help="Find the beats anew where a record has labels.")
    ] = False,
    beats: Annotated[
        str | None,
        _option("ANNOTATOR", "Where the beat labels are, if not in NAME.atr or NAME_beats.csv."),
    ] = None,
    keep_poor: Annotated[
        bool, typer.Option("--keep-poor", help="Also measure stretches of poor signal.")
    ] = False,
    pages: Annotated[
        int, typer.Option(min=0, metavar="N", help="How many records get a page.")
    ] = 50,
    kind: Annotated[
        str | None, _option("KIND", "ecg, intervals or beats, if the files do not tell.")
    ] = None,
    fs: Rate = None,
    units: Annotated[
        str | None, _option("UNIT", "Such as mV, uV, s or ms, if the file does not say.")
    ] = None,
    columns: Columns = None,
    time: Time = None,
    time_unit: TimeUnit = None,
    formats: Formats = "html",
    jobs: Jobs = None,
    force: Force = False,
) -> None:
    """Measure heart rate, beat types, HRV and wave intervals.

    Writes OUT/measures/tables/records.csv and windows.csv, each record's beats in
    OUT/measures/beats, and a report with a page per record. A record's own labels are used where
    it has them.
    """
    places = _distinct([Path(_existing(path)) for path in paths])
    warm_origin(Path.cwd())  # the kernel's packages load while this process loads its own
    from ecglib.io import is_rhythm_unit

    of_time = units is not None and is_rhythm_unit(units)
    options = {
        "read": _reading(fs, None if of_time else units, columns, time, time_unit, None) or None,
        "beats": beats,
    }
    datasets = {name: {"path": str(path), **options} for name, path in places.items()}
    parameters: dict[str, Any] = {
        "dataset": list(datasets),
        "labels": not ignore_labels,
        "lead": lead,
        "kind": kind,
        "units": units if of_time else None,
        "species": species and _species(species),
        "window_s": window,
        "skip_poor": not keep_poor,
        "group_by": group_by,
        "conditions": conditions and _existing(conditions),
        "pages": pages,
    }
    if conditions and group_by:
        raise EcgError("Give --conditions or --group-by, not both.")
    stage = {"stage": _STAGE, "parameters": {k: v for k, v in parameters.items() if v is not None}}
    study = {
        "version": 1,
        "title": "Measures of the heart",
        "report": {"introduction": False},
        "datasets": datasets,
        "stages": [stage],
    }
    manifest = run_and_report(study, out=out, formats=formats, jobs=jobs, force=force)
    typer.echo(f"Table: {out / _STAGE / 'tables' / 'records.csv'}")
    typer.echo(manifest["stages"][_STAGE]["values"]["headline"])


def _distinct(paths: list[Path]) -> dict[str, Path]:
    """Name each path by what sets it apart. A wildcard's labels and signal files are no records."""
    from ecglib.io import list_records

    whole = {Path(os.path.abspath(path)): path for path in paths}  # noqa: PTH100
    parts = {
        Path(os.path.abspath(file))  # noqa: PTH100
        for path in whole
        if len(whole) > 1 and path.is_file()
        for record in list_records(path)
        for file in record.files[1:]
    }
    kept = [path for path in whole if path not in parts]
    root = os.path.commonpath([path.parent for path in kept])
    return {path.relative_to(root).as_posix(): whole[path] for path in kept}


def _species(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text
