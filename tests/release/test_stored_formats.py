"""Files of every version open whole.

Release 0.1.0 wrote the files in version_1/ from the phantom, so all their data is simulated. The
study and what it names were typed, and that release ran its first stage into run/. They stand for
users' files: never make them again. A new version of a format gets a folder of its own.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecglib.filters import load_choice
from ecglib.phantom import load_protocol, replay, simulate
from ecglib.phantom.model import load_beat_model
from ecglib.vcg import extract_templates, load_session, load_templates

FILES = Path(__file__).parent / "version_1"


def assert_holds(opened, stored):
    """Every value in the file is in what was opened, under the same name."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(opened[key] if hasattr(opened, "keys") else getattr(opened, key), value)
    elif isinstance(stored, list):
        for mine, value in zip(opened, stored, strict=True):
            assert_holds(mine, value)
    else:
        assert opened == stored or (stored is None and np.isnan(opened))


def content(name, version=1):
    stored = json.loads((FILES.with_name(f"version_{version}") / name).read_bytes())
    del stored["format"]
    assert stored.pop("version") == version
    return stored


def ecglib(*arguments, cwd):
    command = [sys.executable, "-m", "ecglib", *arguments, "--jobs", "1"]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FILES, tmp_path / "study")


def test_a_study_runs_as_it_is_written(folder):
    ecglib("run", "study.yml", "--out", "out", cwd=folder)
    now, then = (json.loads((folder / f / "manifest.json").read_bytes()) for f in ("out", "run"))
    del then["study"]["version"]
    assert_holds(now["study"], then["study"])
    assert now["seed"] == 7
    assert now["stages"]["detection"]["parameters"]["window_ms"] == 100
    lengths = pd.read_csv(folder / "out" / "lengths" / "tables" / "lengths.csv")
    assert lengths.set_index("record")["length_s"].to_dict() == {"slow": 12, "fast": 15}
    report = " ".join((folder / "out" / "report.html").read_text("utf-8").split())
    for text in (
        "A study of two simulated records",
        "Second author",
        "A slow heart and a fast one.",
        "The longest record lasts 15 s.",
        "Both records are simulated.",
        "Detection on the pair",
    ):
        assert text in report


def test_a_manifest_verifies(folder):
    said = ecglib("verify", "run", cwd=folder)
    assert "Inputs: the same" in said and "Numbers: the same" in said
    assert "Verified: 1 table" in said


def test_a_filter_choice():
    choice = load_choice(FILES / "choice.yml")
    lowpass = [{"type": "butterworth", "lowpass_hz": 20, "order": 2}]
    assert choice.leads == {
        "II": {"p_on": "kujala2023", "t_off": lowpass},
        "V2": {"qrs_on": "none"},
    }
    assert (choice.for_point("I", "t_off"), choice.for_point("V2", "t_off")) == (
        lowpass,
        "monitoring",
    )
    assert [choice.algorithm("II", p) for p in ("t_off", "p_on")] == ["dwt_peak", "prominence"]
    assert (choice.database, choice.chosen_on) == ("phantom", ("slow", "007"))


def test_a_template_library():
    library = load_templates(FILES / "templates.json")
    assert_holds(library, content("templates.json"))
    levels = library.measures()
    assert levels["heart_rate_bpm"].tolist() == pytest.approx([70, 89], abs=0.1)
    assert levels["qt_ms"].tolist() == pytest.approx([392.5, 357.5], abs=0.1)
    assert library.simulated and library.is_vcg


def test_an_editor_session_replays_its_edits():
    session = load_session(FILES / "session.json")
    assert_holds(session, content("session.json"))
    ramp = simulate(heart_rate=60, end_heart_rate=100, duration=60, fs=125, seed=1)
    result = extract_templates(ramp.recording, session)
    added, removed, dropped = ramp.truth["r_peak"].iloc[[10, 20, 30]]
    beats = result.beats
    assert beats.loc[beats["added"], "sample"].tolist() == [added]
    assert (beats["sample"] - removed).abs().min() > 50
    assert beats.query("status == 'dropped'")["sample"].tolist() == pytest.approx([dropped], abs=2)
    assert result.thresholds_percent == (60, 80)
    slow = result.library.templates[0]
    assert ((np.array(slow.cut) - slow.anchor) * 8).tolist() == pytest.approx([-240, 440], abs=8)


def test_a_beat_model_still_draws_its_beat():
    model = load_beat_model(FILES / "beat_model.json")
    assert_holds(model, content("beat_model.json"))
    assert model.heart_rate == pytest.approx(75)
    assert model.rms_error_mv == pytest.approx(0.0029, abs=0.0001)
    assert model.ectopics == ()


def test_a_beat_model_of_version_1_plays_and_saves_as_version_2(tmp_path):
    load_beat_model(FILES / "beat_model.json").save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_bytes())["version"] == 2
    assert_holds(load_beat_model(tmp_path / "again.json"), content("beat_model.json"))
    played = simulate("bigeminy", duration=3, source=FILES / "beat_model.json")
    assert "".join(played.truth["symbol"])[:2] == "NV"


def test_a_beat_model_of_version_2_keeps_its_ectopic_shape():
    model = load_beat_model(FILES.with_name("version_2") / "beat_model.json")
    assert_holds(model, content("beat_model.json", version=2))
    assert [each.kind for each in model.ectopics] == ["ventricular"]


def test_a_protocol_plays_its_steps():
    protocol = load_protocol(FILES / "protocol.yml")
    assert (protocol.fs, protocol.seed, protocol.duration_s) == (250, 5, 30)
    assert [(step.at_s, step.ramp_s, step.changes) for step in protocol.steps] == [
        (0, 0, {"heart_rate": 60, "muscle_snr_db": 30}),
        (10, 5, {"heart_rate": 120}),
        (22, 0, {"rhythm": "bigeminy"}),
    ]
    truth = replay(protocol).truth
    times_s = truth["r_peak"] / 250
    assert np.diff(times_s[times_s < 10]).mean() == pytest.approx(1, rel=0.03)
    assert np.diff(times_s[times_s.between(15, 22)]).mean() == pytest.approx(0.5, rel=0.03)
    assert "".join(truth["symbol"]) == "N" * 31 + "NV" * 8
