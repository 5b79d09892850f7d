import warnings

import numpy as np
import pandas as pd
import pytest

from ecglib import EcgError, delineate, phantom
from ecglib.filters import FilterChoice, apply_filter
from ecglib.io import database_records
from ecglib.recording import POINTS
from ecglib.waves import DELINEATORS, delineate_leads, score_waves
from ecglib.waves._delineators import built_in_points, check_delineator, resolve_delineator
from ecglib.waves._dwt_peak import wave_bounds, wave_peaks
from ecglib.waves._global_points import combine_leads
from ecglib.waves._neurokit import _ecg_delineate, delineate_at, neurokit_peaks
from ecglib.waves._scoring import point_errors

FS = 500
BEAT = np.array([0, 25, 50, 80, 100, 125, 180, 230, 280], dtype=float)


@pytest.fixture(scope="module")
def simulation():
    return phantom.simulate(heart_rate=70, duration=16, fs=FS)


@pytest.fixture
def lead(simulation):
    return simulation.recording.lead("II").copy()


@pytest.fixture(scope="module")
def sinus_leads(data_dir):
    """Lead I and its labels, from LUDB records of the kind that Daniel kept."""
    records = database_records("ludb", data_dir, records=[n for n in range(1, 40) if n % 4])
    plain = [r for r in records if "Sinus" in r.info()["rhythm"] and "pacing" not in str(r.info())]
    return [(r.read().lead("I"), r.waves().query("lead == 'I'")) for r in plain]


@pytest.mark.parametrize("method", DELINEATORS)
def test_every_delineator_finds_the_phantoms_waves_around_a_gap(simulation, lead, method):
    lead[6 * FS : 9 * FS] = np.nan
    found = delineate(lead, FS, method)
    assert found.columns.tolist() == list(POINTS) and set(found.dtypes) == {np.dtype(float)}
    assert not ((found >= 6 * FS) & (found < 9 * FS)).any(axis=None)
    truth = simulation.truth
    truth = truth[~truth["r_peak"].between(5.3 * FS, 9.7 * FS)][1:-1]
    scores = score_waves(truth, found, FS, window_ms=40).set_index("point")
    assert scores.loc[["p_peak", "r_peak", "t_peak"], "se"].min() > 85


@pytest.mark.parametrize("method", DELINEATORS)
@pytest.mark.parametrize("signal", [[], np.ones(2500), np.full((2500, 2), np.nan)], ids=len)
def test_nothing_to_see_gives_no_rows(signal, method):
    assert delineate(signal, FS, method).shape == (0, 9)


def test_a_peers_crash_is_an_ecg_error(lead):
    with pytest.raises(EcgError, match="delineator 'dwt' failed on 3 s"):
        delineate(lead[: 3 * FS], FS, "dwt")


@pytest.mark.parametrize("method", ["default", "prominence"])
def test_leads_come_one_by_one_or_merged(simulation, method):
    recording = simulation.recording.select(["I", "II", "V5"])
    table = delineate_leads(recording, method)
    assert table["lead"].unique().tolist() == ["I", "II", "V5"]
    merged = delineate(recording.signal, FS, method)
    for found in (merged, table[table["lead"] == "V5"]):
        assert score_waves(simulation.truth[1:-1], found, FS)["f1"].min() == 100


def test_merging_sets_one_extreme_lead_and_stray_beats_aside():
    leads = [np.array([BEAT + shift, BEAT + 500 + shift]) for shift in (-40, -2, 0, 3, 30)]
    leads[0] = np.vstack([leads[0], BEAT + 250])
    for points in leads[1:]:
        points[1, :3] = np.nan
    first, second = combine_leads(leads, FS)
    assert first.tolist() == (BEAT + [-2, 0, 3] * 3).tolist()
    assert np.isnan(second[:3]).all() and second[4] == 600


def test_own_function_may_give_some_columns_in_any_order(lead):
    def mine(signal, fs):
        return {"r_peak": [900, 400], "t_off": [None, 550], "q_peak": [1, 2], "note": ["a", "b"]}

    found = delineate(lead, FS, mine)
    assert found["r_peak"].tolist() == [400, 900]
    assert found.loc[0, "t_off"] == 550 and found.notna().sum(axis=None) == 3


def test_own_function_may_use_nullable_integers(lead):
    table = pd.DataFrame({"r_peak": [400, 900], "t_off": [550, None]}).astype("Int64")
    assert delineate(lead, FS, lambda signal, fs: table)["t_off"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        ([1, 2], "returned list"),
        ({"t_off": [1]}, "no r_peak"),
        ({"r_peak": [1], "qrs_onset": [0]}, "did you mean 'qrs_on'"),
        ({"r_peak": [1, 2], "t_off": [3]}, "unequal length"),
        ({"r_peak": [100], "p_on": [-1]}, "p_on as positions from -1"),
        ({"r_peak": [0.5, 1.4]}, "seconds"),
    ],
)
def test_a_wrong_result_is_explained(lead, returned, words):
    with pytest.raises(EcgError, match=words):
        delineate(lead, FS, lambda signal, fs: returned)


def test_bad_input_is_refused(simulation, lead):
    with pytest.raises(EcgError, match="did you mean 'prominence'"):
        check_delineator("prominance")
    with pytest.raises(EcgError, match="must be a Recording"):
        delineate_leads(lead)
    with pytest.raises(EcgError, match="single lead"):
        delineate(simulation.recording.signal, FS, lead="II")


@pytest.mark.parametrize("delineator", ["dwt_peak", "default"])
def test_a_choice_filters_one_point_of_one_lead(lead, delineator):
    def delay(signal, fs):
        return np.roll(signal, 12)

    choice = FilterChoice(leads={"II": {}, "V1": {"p_peak": delay}}, delineator=delineator)
    shift = (delineate(lead, FS, choice, lead="v1") - delineate(lead, FS, choice)).median()
    assert shift["p_peak"] == pytest.approx(12, abs=1)
    assert (shift.drop("p_peak") == 0).all()


def test_dwt_peak_follows_neurokits_rules(sinus_leads):
    close = []
    for raw, _ in sinus_leads[:5]:
        lead = apply_filter(raw, FS, "neurokit")
        r_peaks = neurokit_peaks(lead, FS)
        with warnings.catch_warnings(action="ignore"):
            peak, dwt = (delineate_at(lead, r_peaks, FS, method) for method in ("peak", "dwt"))
        pairs = list(zip(wave_peaks(lead, r_peaks), (peak["p_peak"], peak["t_peak"]), strict=True))
        bounds = wave_bounds(lead, FS, dwt["p_peak"], r_peaks, dwt["t_peak"])
        pairs += [(bounds[point], dwt[point]) for point in bounds if point != "qrs_on"]
        close.append([np.isclose(*pair, 0, 2, True)[1:-1].mean() for pair in pairs])
    assert np.mean(close, axis=0).min() > 0.9


@pytest.mark.parametrize(
    ("method", "printed"),
    [  # Daniel's tables 4.3 and 4.40: the mean of reference minus detected, in samples.
        ("dwt_peak", {"p_on": -3.94, "p_off": -1.65, "qrs_on": 13.25, "r_peak": -0.78}),
        ("daniel2023", {"p_on": -3.29, "p_off": -3.99, "qrs_on": 1.28, "qrs_off": -0.14}),
    ],
)
def test_regression_guard_lead_i_reproduces_daniels_tables(sinus_leads, method, printed):
    errors = {point: [] for point in printed}
    for lead, labels in sinus_leads:
        found = delineate(lead, FS, method, lead="I")
        for point, values in errors.items():
            values += list(point_errors(labels, found, FS, point)[0])
    measured = {point: -np.mean(values) / 2 for point, values in errors.items()}
    assert measured == pytest.approx(printed, abs=2.5)


@pytest.mark.parametrize("method", ["dwt", "peak"])
@pytest.mark.parametrize(("name", "lead", "fs"), [("13", "aVR", 500), ("38", "V1", 257.3)])
def test_the_quick_copy_gives_neurokits_own_points(data_dir, method, name, lead, fs):
    import neurokit2 as nk

    (record,) = database_records("ludb", data_dir, records=[name])
    cleaned = apply_filter(record.read().lead(lead), fs, "neurokit")
    r_peaks = neurokit_peaks(cleaned, fs)
    with warnings.catch_warnings(action="ignore"):
        own, quick = (
            function(cleaned, r_peaks, sampling_rate=fs, method=method)[1]
            for function in (nk.ecg_delineate, _ecg_delineate())
        )
    np.testing.assert_equal(quick, own)
    assert nk.ecg_delineate.__globals__["signal_findpeaks"] is nk.signal_findpeaks


@pytest.mark.parametrize("method", DELINEATORS)
def test_a_built_in_delineator_offers_the_points_that_it_gives(lead, method):
    given = delineate(lead[: 8 * FS], FS, method).dropna(axis=1, how="all")
    assert built_in_points(resolve_delineator(method)) == set(given)
