"""What the chapter says, on simulated tables and rhythms whose truth is planted."""

import re

import numpy as np
import pandas as pd
import pytest
from agreement_trials import qt_study
from pytest import approx

from ecglib import phantom, synchronise
from ecglib.stages import device_validation as stage
from ecglib.stages.device_validation._daniel import beside_daniel
from ecglib.stages.device_validation._follow_up import plans
from ecglib.stages.device_validation._inputs import Inputs
from ecglib.study import Chapter

TIGHT = {"qt_ms": {"bias": 5, "limits": 15}}
SETTINGS = {"quality": "none", "epoch_s": 5, "window_s": 300, "qtc": "fridericia"}
SETTINGS |= {"delineator": "default", "delineate_minutes": 120}
SECTIONS = "verdict ranking data clocks agreement classes subjects conditions shape published"
SECTIONS += " discussion"
RR = np.random.default_rng(0).normal(800, 30, 300).round()


@pytest.fixture
def chapter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chapter = Chapter("device_validation")
    chapter.blocks = []
    monkeypatch.setattr(chapter, "_emit", lambda block, _=None: chapter.blocks.append(block))
    return chapter


def written(chapter, inputs, changes=TIGHT):
    """Write the chapter without its figures. Return the validation, the prose and the values."""
    compared = {p.name: stage.compare_pair(p, quality="none") for p in inputs.pairs}
    limits = stage.acceptance_limits(changes, other_measures=inputs.measures)
    found = stage.Validation(inputs.joined(compared), limits, inputs=inputs)
    stage.write_inputs(chapter, inputs)
    stage.write_method(chapter, found.cohort, SETTINGS)
    stage.write_purpose(chapter, found, None, changes)
    for part in SECTIONS.split():
        getattr(stage, f"write_{part}")(chapter, found)
    prose = " ".join(b.get("markdown", b.get("caption", "")) for b in chapter.blocks)
    prose = prose.replace("\\", "")
    tables = {b["name"]: b for b in chapter.blocks if b["kind"] == "table"}
    assert set(re.findall(r"@tbl:(\w+)", prose)) == set(tables)
    assert not re.search(r"\bnan\b|[a-z]_[a-z]|– ", re.sub(r"@\S+", "", prose)), prose
    for table in tables.values():
        assert all(set(column) - {"", "–"} for column in zip(*table["rows"], strict=True)), table
    return found, prose, {b["name"]: b["text"] for b in chapter.blocks if b["kind"] == "value"}


def study(subjects, seed=0, **planted):
    return qt_study(np.random.default_rng(seed), subjects, **planted).assign(lead="", condition="")


@pytest.mark.parametrize(
    ("planted", "words"),
    [
        ({"subjects": 20}, "can stand in for the reference"),
        ({"subjects": 20, "bias": 12, "within_sd": 2}, "the fault is systematic"),
        ({"subjects": 20, "within_sd": 15}, "that is scatter"),
        ({"subjects": 3, "between_sd": 3}, "the study is too small to tell"),
        ({"subjects": 4, "pairs": 1}, "too few for a pass"),
        ({"subjects": 1, "pairs": 1}, "All data come from one subject"),
        ({"subjects": 12, "within_sd": [2] * 11 + [20]}, "Subject s11 alone, of 12, holds"),
    ],
)
def test_the_discussion_names_what_was_planted(chapter, planted, words):
    _, prose, _ = written(chapter, Inputs(table=study(**planted)))
    assert words in prose


@pytest.mark.parametrize("values", [[1.0, 2.0, 4.0], ["af", "af", "sinus"]])
def test_a_table_without_limits_gets_no_verdict(chapter, values):
    table = pd.DataFrame({"reference": values, "test": values[::-1], "subject": list("abc")})
    _, prose, _ = written(chapter, Inputs(table=table.assign(measure="x", lead="")), {})
    assert "so there is no verdict" in prose


def test_several_devices_get_a_short_headline_and_their_own_values(chapter):
    parts = {"Ring 1": study(20), "ring-1": study(20, bias=12)}
    table = pd.concat([t.assign(device=name) for name, t in parts.items()], ignore_index=True)
    _, _, values = written(chapter, Inputs(table=table))
    (headline,) = (b["markdown"] for b in chapter.blocks if b.get("headline"))
    assert len(headline.split()) < 70
    assert (values["ring_1_qt_ms_verdict"], values["ring_1_2_qt_ms_verdict"]) == ("pass", "fail")
    planted = (parts["ring-1"]["test"] - parts["ring-1"]["reference"]).mean()
    assert float(values["ring_1_2_qt_ms_bias"]) == approx(planted, abs=0.05)


def test_the_plan_is_for_the_hardest_condition():
    rest, run = study(6, within_sd=2), study(6, 1, between_sd=3, within_sd=5)
    both = pd.concat([rest.assign(condition="rest"), run.assign(condition="run")])
    limits = stage.acceptance_limits(TIGHT)
    sizes = [plans(stage.Validation(t, limits))["subjects_80"].item() for t in (both, run)]
    assert sizes[0] == sizes[1] > 6


def test_a_reference_that_loses_beats_is_suspected(chapter, tmp_path):
    beats = np.cumsum(RR) / 1000
    np.savetxt(tmp_path / "ecg.txt", np.delete(beats, [50, 100, 150, 200, 250]), "%.3f")
    np.savetxt(tmp_path / "band.txt", RR, "%d")
    inputs = Inputs(stage.list_pairs(tmp_path / "ecg.txt", tmp_path / "band.txt"))
    assert "it is the reference that leaps away" in written(chapter, inputs, {})[1]
    devices = stage.example_pair(chapter, inputs, leads=None, lead_map={})
    assert devices["test"].kind == "intervals"


def test_a_heart_rate_has_a_chapter_and_the_phantom_stands_in_for_its_steps(chapter, tmp_path):
    beats = np.cumsum(RR) / 1000
    np.savetxt(tmp_path / "ecg.txt", beats, "%.3f")
    np.savetxt(tmp_path / "watch.txt", np.interp(np.arange(230), beats, 60_000 / RR) + 20, "%d")
    read = {"kind": "rate", "fs": 1}
    inputs = Inputs(stage.list_pairs(tmp_path / "ecg.txt", tmp_path / "watch.txt", test_read=read))
    assert "cannot stand in" in written(chapter, inputs, {})[1]
    devices = stage.example_pair(chapter, inputs, leads=None, lead_map={})
    assert devices["test"].simulated
    assert synchronise(*devices.values()).offset_s == approx(1.5, abs=0.002)


def test_a_virtual_device_is_no_headline_and_daniels_figures_are_in_ms(chapter):
    records = [phantom.PhantomRecord("a", {"duration": 20, "fs": 250})]
    pairs = stage.virtual_pairs(records, test_recorder={"drift_ppm": 2000}, leads=["II"])
    found, prose, _ = written(chapter, Inputs(pairs, records=records, dataset="phantom_daniel"), {})
    assert not any(block.get("headline") for block in chapter.blocks)
    assert "runs 2,000 ppm fast" in prose
    # Table 4.48, lead II: a bias of -0.76 samples, and limits of -1.9 and 0.4.
    rr = beside_daniel(found).set_index("measure").loc["rr_ms"]
    assert (rr["daniel_bias_ms"], rr["daniel_half_width_ms"]) == approx((1.52, 2.3))
