import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ecglib import EcgError, write
from ecglib.cli import _compare
from ecglib.phantom import VirtualRecorder, simulate
from ecglib.stages.device_validation import read_measurements


def command(folder, *words):
    code = "from ecglib.cli import main; main()"
    arguments = [sys.executable, "-c", code, "compare", *words, "--out", "out", "--jobs", "1"]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    tables = folder / "out" / "device_validation" / "tables"
    return done.stdout, tables, (folder / "out" / "report.html").read_text(encoding="utf-8")


def test_a_wearables_bare_counts_against_a_clinical_edf(tmp_path):
    heart = simulate(heart_rate=70, duration=40, seed=2).recording
    strap = VirtualRecorder(fs=130, offset_s=5.5, drift_ppm=700, invert=True, leads=["V4"])
    write(heart, tmp_path / "clinic.edf")
    counts = np.round(strap.record(heart).lead("V4") * 900 + 2048).astype(int)
    pd.DataFrame({"ECG": counts}).to_csv(tmp_path / "strap.csv", index=False)

    said, tables, report = command(tmp_path, "clinic.edf", "strap.csv", "--test-fs", "130")
    assert "For this one subject only" in said
    assert "Not assessed: ST level, R amplitude, Gain." in said
    clock = pd.read_csv(tables / "clocks.csv").iloc[0]
    assert clock["offset_s"] == pytest.approx(5.5, abs=0.002)
    assert clock["drift_ppm"] == pytest.approx(700, abs=10)
    assert all(words in report for words in ("upside down", "--test-units", "Simulated"))
    again = read_measurements(tables / "beats.csv").query("measure == 'qt_ms'")
    verdict = pd.read_csv(tables / "verdict.csv", index_col="measure")
    assert (again["test"] - again["reference"]).mean() == pytest.approx(
        verdict.loc["qt_ms", "bias"], abs=1e-4
    )


def test_a_table_of_measurements_with_conditions_and_categories(tmp_path):
    rng = np.random.default_rng(0)
    pressure = rng.normal(120, 15, 40)
    table = {
        "subject": np.arange(40) // 2,
        "condition": ["rest", "<b>walk</b>"] * 20,
        "pressure_reference": pressure,
        "pressure_test": pressure + rng.normal(9, 2, 40),
        "rhythm_reference": ["af", "sinus"] * 20,
        "rhythm_test": ["af", "sinus"] * 19 + ["af", "af"],
    }
    pd.DataFrame(table).to_csv(tmp_path / "m.csv", index=False)
    said, tables, report = command(tmp_path, "--measurements", "m.csv", "--limit", "pressure=5,15")
    assert "It fails on: pressure." in said
    assert pd.read_csv(tables / "kappa.csv")["kappa"].item() == pytest.approx(0.95)
    assert "&lt;b&gt;walk" in report
    assert "Introduction" not in report and "Agreement between two devices" in report


def test_flags_become_parameters(tmp_path, monkeypatch):
    studies = []

    def run(study, **options):
        studies.append(study)
        (tmp_path / "device_validation").mkdir()
        (tmp_path / "device_validation" / "verdict.txt").touch()

    monkeypatch.setattr(_compare, "run_and_report", run)
    (tmp_path / "100.hea").touch()
    record = tmp_path / "100"
    _compare.compare(
        record,
        record,
        out=tmp_path,
        lead=["ECG=I", "II,V1"],
        limit=["shape_r=0.9"],
        test_columns="0, ecg",
        test_time="0",
    )
    assert studies[0]["stages"][0]["parameters"] == {
        "reference": f"{record}.hea",
        "test": f"{record}.hea",
        "test_read": {"columns": [0, "ecg"], "time": 0},
        "leads": ["I", "II", "V1"],
        "lead_map": {"ECG": "I"},
        "limits": {"shape_r": {"at_least": 0.9}},
    }


def test_refusals(tmp_path):
    with pytest.raises(EcgError, match="Give REFERENCE and TEST"):
        _compare.compare(tmp_path)
    with pytest.raises(EcgError, match="does not exist"):
        _compare.compare(tmp_path, tmp_path / "absent.csv")
    with pytest.raises(EcgError, match="qt_ms=10,40"):
        _compare.compare(tmp_path, tmp_path, limit=["qt_ms=10"])
