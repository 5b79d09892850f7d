"""Notebooks outside `ecglib run`: in JupyterLab inside a study, and under plain papermill."""

import ast
import logging
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import papermill
import pytest

from ecglib import EcgError
from ecglib.study import NOTEBOOKS, Chapter
from ecglib.study._notebooks import read_notebook, stage_notebooks

STUDY = """
version: 1
datasets: {mice: {path: mice, species: mouse}}
stages:
  - notebook: notebooks/02_detector_scoring.ipynb
    parameters: {start_s: 9, lead: V1}
  - {name: of-mice, stage: detector_scoring, parameters: {dataset: mice}}
"""


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """Open the study's copy of a notebook, and run its cell of parameters with some changes."""
    shutil.copytree(NOTEBOOKS, tmp_path / "notebooks")
    (tmp_path / "study.yml").write_text(STUDY)
    monkeypatch.chdir(tmp_path / "notebooks")
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(name="detector_scoring", **changes):
        variables = read_notebook(stage_notebooks()["detector_scoring"]).defaults | changes
        Chapter(name, variables)
        return variables

    return run


def test_a_notebook_takes_the_parameters_of_its_study(opened):
    assert [opened()[key] for key in ("start_s", "lead", "dataset")] == [9, "V1", "phantom"]
    mice = opened("of-mice")
    assert (mice["dataset"], mice["species"], mice["start_s"]) == ("mice", "mouse", 0)
    assert mice["window_ms"] < 30


def test_a_value_changed_in_the_notebook_or_passed_to_papermill_wins(opened):
    assert [opened(lead="II", detectors=[len])[key] for key in ("lead", "start_s")] == ["II", 9]
    assert opened(In=["", "# Parameters\nstart_s = 0\n"])["start_s"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"window_ms": -1}, "window_ms"),
        ({"detectors": ["neurokti"]}, "did you mean 'neurokit'"),
        ({"In": ["# Parameters\nwindow = 5\n"], "window": 5}, "did you mean 'window_ms'"),
    ],
)
def test_parameters_are_checked_without_the_runner(opened, changes, message):
    with pytest.raises(EcgError, match=message):
        opened(**changes)


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_papermill_lists_every_parameter_with_its_default_and_help(path, caplog):
    notebook = read_notebook(path)
    with caplog.at_level(logging.DEBUG, "papermill"):
        listed = papermill.inspect_notebook(str(path))
    assert "Unable to parse" not in caplog.text and list(listed) == list(notebook.annotations)
    for name, entry in listed.items():
        assert ast.literal_eval(entry["default"]) == notebook.defaults[name] and entry["help"], name


@pytest.mark.parametrize("stage", stage_notebooks())
def test_a_stage_notebook_reads_as_a_chapter_and_shows_one_record_first(stage):
    cells = read_notebook(stage_notebooks()[stage]).cells
    text = "\n".join(cell["source"] for cell in cells)
    marks = ["## Aim", "## Data", "## Method", "## Results", "## Discussion", "## Limits"]
    assert re.findall("(?m)^## .*", text) == marks
    assert re.search(r"chapter\.(show|figure)\(", text).end() < text.index("chapter.map(")
    code = [ast.parse(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    branching = [tree for tree in code if any(isinstance(n, ast.If) for n in ast.walk(tree))]
    assert len(branching) <= len(code) / 5


def test_plain_papermill_runs_a_stage_without_a_warning(tmp_path):
    command = [sys.executable, "-m", "papermill", stage_notebooks()["qrs_loop"], "out.ipynb"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [*command, "-p", "passes", "2", "-y", "methods: [kijonka2024]"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "unknown parameter" not in done.stderr.lower(), done.stderr
    cells = nbformat.read(tmp_path / "out.ipynb", 4).cells
    assert not [o for cell in cells for o in cell.get("outputs", []) if o.get("name") == "stderr"]
    assert (tmp_path / "reports/explore/qrs_loop/tables/records.csv").is_file()
