"""The demo study, whole, in every format."""

import json
import re
import subprocess
import sys
from pathlib import Path

from ecglib.study import _notebooks
from ecglib.study._study_file import load_study


def test_both_built_in_studies_have_every_stage():
    for name in ("demo", "physionet"):
        study, _ = load_study(name)
        assert {stage.stage for stage in study.stages} == set(_notebooks.stage_notebooks())


def test_the_demo_writes_a_whole_report_and_then_rests(tmp_path, pdflatex):
    def run():
        command = [sys.executable, "-m", "ecglib", "run", "--format", "html,pdf,docx,latex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=1500)
        assert done.returncode == 0 and not done.stderr, done.stdout + done.stderr
        return done.stdout

    assert "failed" not in run()
    out = tmp_path / "reports" / "demo"
    stages = list(json.loads((out / "manifest.json").read_text("utf-8"))["stages"])
    page = re.sub(r'src="data:[^"]*"', "", (out / "report.html").read_text("utf-8"))
    abstract = page.partition('id="abstract"')[2].partition("</section>")[0]
    assert abstract.count("<strong>") >= len(stages) == 10
    for stage in stages:
        assert list((out / stage / "tables").glob("*.csv")), stage
        assert list((out / stage / "figures").glob("*.png")), stage
    assert not re.search(r"\?\?|\bnan\b|@(fig|tbl|eq):", page)
    body = page.partition('id="abstract"')[2].partition('id="refs"')[0]
    prose = re.sub(
        "<[^>]*>",
        "",
        " ".join(re.findall("<p>.*?</p>", re.sub("<math.*?</math>", "", body, flags=re.S), re.S)),
    )
    assert body.count("Discussion</h2>") == len(stages) and "This study asks" in prose
    faults = r"[a-z]_[a-z0-9]|[Tt]he thesis|[a-z]Error\b|\b(?:None|True|False)\b[,;)}]|[{}]"
    assert not re.findall(rf".{{20}}(?:{faults})", prose)
    assert not re.findall(r"\((?:95 % CI )?([−\d.]+) to \1\)", re.sub("<[^>]*>", "", body))
    for private in (tmp_path, _notebooks.ROOT, Path(sys.prefix)):
        assert f"{private}/" not in page + (out / "manifest.json").read_text("utf-8")
    pdflatex(out / "report.tex")
    assert run().count(": unchanged") == len(stages)
