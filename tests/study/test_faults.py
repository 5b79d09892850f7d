"""Runs that meet a crash, an early exit, a module with a taken name, or a file that is held."""

import os
import re
from pathlib import Path

import pandas as pd
import pytest

from ecglib import EcgError
from ecglib.study import Options, load_study, run_study, with_overrides
from ecglib.study._context import Context
from ecglib.study._parallel import map_items

DETECTOR = """import os
from scipy.signal import find_peaks

def forgetful(lead, fs):
    return find_peaks(lead, height=0.5)

def fragile(lead, fs):
    if fs == 200 and "NO_LICENCE" in os.environ:
        raise ConnectionError("no licence")
    return find_peaks(lead, height=0.6 * lead.max(), distance=0.3 * fs)[0]
"""


def run_here(project, *overrides, **options):
    study, base = load_study(project.folder)
    options = Options(out=project.out, jobs=1, **options)
    return run_study(with_overrides(study, overrides), base, options)


def test_crashes_stop_the_run_or_show_everywhere_and_are_not_cached(project, monkeypatch):
    (project.folder / "peaks.py").write_text(DETECTOR)
    for name in ("signal", "random", "wfdb"):
        (project.folder / f"{name}.py").write_text("raise SystemError('not the real one')")
    hearts = {f"at{fs}": {"duration": 10, "fs": fs} for fs in (200, 250)}
    parameters = {"dataset": "hearts", "detectors": ["peaks:fragile"], "lead": "II"}
    project.study(
        [{"stage": "detector_scoring", "parameters": parameters | {"published": False}}],
        datasets={"hearts": {"phantom": hearts}},
    )
    said = project.run("--jobs", 2, "-p", "detector_scoring.detectors=[peaks:forgetful]", status=1)
    assert "crashed on every record" in said and "peaks.py, line 5" in said
    assert "Traceback" not in said and not project.results()

    monkeypatch.setenv("NO_LICENCE", "1")
    said = project.run("--jobs", 1)
    count = "crashed on 1 of 2 records"
    assert count in said and "no licence (peaks.py, line 9)" in said
    report = " ".join((project.out / "report.html").read_text("utf-8").split())
    assert count in report.partition('id="abstract"')[2].partition("<h1")[0]
    assert "no licence" in report.partition("Why methods crashed")[2].partition("</table>")[0]
    assert "no licence" not in "".join(re.findall("<p>.*?</p>", report))
    assert "Crashes" in report.partition("Gross results on")[2].partition("</table>")[0]

    monkeypatch.delenv("NO_LICENCE")
    said = project.run("--jobs", 1)
    # Each record has two results, its beats and their types.
    assert "2 record results computed, 2 reused" in said and "warning" not in said
    ranking = pd.read_csv(project.out / "detector_scoring" / "tables" / "ranking.csv")
    assert ranking.loc[0, ["f1", "crashes"]].tolist() == [100, 0]


def test_a_module_that_python_needs_cannot_be_the_users(project):
    (project.folder / "signal.py").write_text("def measure(record): ...")
    with pytest.raises(EcgError, match=r"signal\.py has the name .* my_signal\.py"):
        run_here(project, "means.hook=signal:measure")


def test_a_notebook_that_exits_early_has_failed(project):
    project.notebook("means", ["import sys", "sys.exit()", "md:The other half."])
    with pytest.raises(EcgError, match=r"cell 2 .*sys\.exit"):
        run_here(project, report=False)
    assert not project.results()


def hold(monkeypatch, file, times=float("inf")):
    """Refuse, as Windows does, to move an open file or its folder, or to replace it."""
    refused = []

    def guard(move):
        def guarded(source, target, **options):
            if len(refused) < times and (file.is_relative_to(source) or file == Path(target)):
                refused.append(source)
                raise PermissionError(13, "Access is denied", str(source), None, str(target))
            return move(source, target, **options)

        return guarded

    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, guard(getattr(os, name)))
    monkeypatch.setattr("ecglib._files._PAUSES_S", (0, 0, 0), raising=False)
    return refused


def test_a_held_file_is_named_and_the_last_results_stay_whole(project, monkeypatch, capsys):
    run_here(project)
    good, table = project.results(), project.out / "means" / "tables" / "means.csv"
    for file in (table, project.out / "report.html", project.out / "manifest.json"):
        with monkeypatch.context() as patch:
            hold(patch, file)
            with pytest.raises(EcgError, match=f"{file.name}.*close it"):
                run_here(project, "means.scale=2")
        assert project.results() == good

    refused = hold(monkeypatch, table, times=2)
    run_here(project, "means.scale=2")
    assert len(refused) == 2 and pd.read_csv(table).mean_mv[0] == pytest.approx(0.2)
    assert capsys.readouterr().out.count("means: running") == 2


def test_a_held_progress_file_stops_no_work(tmp_path, monkeypatch):
    places = dict.fromkeys(("base", "data_dir", "folder"), tmp_path)
    context = Context(**places, progress=tmp_path / "progress", jobs=1)
    hold(monkeypatch, context.progress)
    outcomes, _ = map_items(context, abs, [-1, -2], {})
    assert [each.value for each in outcomes] == [1, 2]
