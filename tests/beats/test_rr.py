import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecglib import EcgError
from ecglib.beats import classify_rr, correct_rr
from ecglib.beats._rr import ectopic_patterns, premature
from ecglib.io import database_records
from ecglib.stages.vcg_templates import score_rr, summarise_rr

FS = 500
STEADY = np.arange(120) * 400
METHODS = pytest.mark.parametrize("method", ["default", "kujala2023"])


def flagged(positions, method="default"):
    classes = classify_rr(positions, FS, method=method)
    return {int(i): str(classes[i]) for i in np.flatnonzero(classes != "normal")}


@METHODS
def test_sampling_jitter_and_a_ramp_are_not_artefacts(method):
    ramp = np.cumsum(np.linspace(500, 190, 300)).round()
    jitter = STEADY + (np.arange(120) % 17 == 0)
    assert flagged(STEADY, method) == flagged(jitter, method) == flagged(ramp, method) == {}


@METHODS
def test_each_artefact_is_named_at_its_beat_and_corrected(method):
    faulty = np.sort(np.r_[np.delete(STEADY, [20, 21, 21]), STEADY[60] + 130])
    faulty[90] -= 120
    assert flagged(faulty, method) == {20: "missed", 59: "extra", 90: "ectopic"}
    assert correct_rr(faulty, FS, method=method) == pytest.approx(STEADY)


@pytest.mark.parametrize(("sign", "branch"), [(1, 0), (-1, 1)])
def test_each_branch_of_equation_22_has_its_boundary_where_kujala_puts_it(sign, branch):
    def flags(*steps):
        found = ectopic_patterns(sign * np.array(steps))
        assert not found[1 - branch][1]
        return found[branch].tolist()

    # For a step of 3, both neighbours must lie beyond 0.13 * 3 + 0.17 = 0.56 on the other side.
    assert flags(-0.57, 3, -0.57) == [False, True, False]
    assert not any(flags(-0.55, 3, -2) + flags(-2, 3, -0.55) + flags(-0.9, 0.99, -0.9))


def test_a_late_beat_is_ectopic_by_kujalas_rule_alone():
    late = STEADY + 100 * (np.arange(120) == 50)
    assert flagged(late, "kujala2023") == {50: "ectopic"}
    assert correct_rr(late, FS, method="kujala2023") == pytest.approx(STEADY)
    assert 50 not in flagged(late)


def test_bigeminy_keeps_its_beats_and_its_rate():
    bigeminy = STEADY - 140 * (np.arange(120) % 2)
    inner = slice(10, 110)
    assert list(classify_rr(bigeminy, FS)[inner]) == ["normal", "ectopic"] * 50
    assert list(premature(bigeminy)[inner]) == [False, True] * 50
    assert np.diff(correct_rr(bigeminy, FS))[inner] == pytest.approx(400)


@METHODS
@given(intervals=st.lists(st.integers(1, 3000), max_size=60))
def test_corrected_beats_rise_and_stay_within_the_series(intervals, method):
    positions = np.cumsum([0, *intervals])
    corrected = correct_rr(positions, FS, method=method)
    assert (np.diff(corrected) > 0).all()
    assert corrected[[0, -1]] == pytest.approx(positions[[0, -1]])


@pytest.mark.parametrize("positions", [[3, 2, 1], [1, 1], [0, np.nan], [[1, 2]], ["a"]])
def test_bad_positions_are_refused(positions):
    with pytest.raises(EcgError, match="positions must be"):
        classify_rr(positions, FS)


def test_regression_guard_on_mitdb_records_that_the_default_rule_was_tuned_on(data_dir):
    records = database_records("mitdb", data_dir, records=["100", "105", "119", "123"])
    table = summarise_rr(map(score_rr, records)).set_index(["method", "artefact"])
    ours = table.loc["default"]
    assert ours.loc["ectopic", "present"] == 34 + 41 + 444 + 3  # the database's own tables
    assert ours.loc["ectopic", "se"] > 95 > table.loc[("kujala2023", "ectopic"), "se"]
    assert ours.loc["ectopic", "ppv"] > 90
    assert ours.loc["missed", "se"] > 90
    assert ours.loc["extra", "se"] > 80
    assert ours.loc["missed", "error_ms"] < 30
