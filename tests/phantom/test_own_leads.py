"""Template libraries that give no dipole, played on the leads that they have."""

from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import ecglib
from ecglib import EcgError, vcg
from ecglib.cli._phantom import app
from ecglib.phantom import RHYTHMS, Engine, replay, simulate
from ecglib.phantom.stream import Link, Player, Receiver

STEADY = {"breathing": 0, "variability": 0}


@pytest.fixture(scope="module")
def library():
    ecg = simulate(heart_rate=75, duration=20, individual=3, **STEADY).recording
    two = replace(ecg.select(["V5", "V2"]), leads=["ECG", "ECG 2"], name="two")
    return vcg.extract_templates(two).library


def with_leads(library, leads, gain=1.0, **changes):
    """The same library, its two columns repeated to fill `leads`."""
    columns = np.arange(len(leads)) % 2
    templates = [
        replace(each, mean=gain * each.mean[:, columns], sd=each.sd[:, columns])
        for each in library.templates
    ]
    return replace(library, templates=tuple(templates), leads=tuple(leads), **changes)


def test_each_level_of_stdb_301_is_played_as_it_was_measured(data_dir):
    library = vcg.extract_templates(ecglib.read(data_dir / "stdb/301").crop(0, 900)).library
    assert len(library.templates) > 3
    for level in library.templates:
        played = simulate(source=library, heart_rate=level.heart_rate_bpm, fs=360, **STEADY)
        assert played.recording.leads == ["ECG", "ECG 2"]
        beat, waves = played.truth.iloc[3], level.waves
        offsets = np.arange(waves["p_on"], waves["t_off"]) - waves["qrs_on"]
        ours = played.recording.signal[(beat["qrs_on"] + offsets).round().astype(int)]
        theirs = level.mean[(waves["qrs_on"] + offsets).round().astype(int)]
        for column in (0, 1):
            assert np.corrcoef(ours[:, column], theirs[:, column])[0, 1] > 0.95
        assert np.ptp(ours, axis=0) == pytest.approx(np.ptp(theirs, axis=0), rel=0.05)
        assert beat["t_off"] - beat["p_on"] == pytest.approx(len(offsets), abs=2)


@pytest.mark.parametrize("leads", [["MLII"], ["V1", "II"], [f"E{k}" for k in range(16)]])
def test_any_number_of_leads_keeps_its_order_and_size(library, leads):
    made = with_leads(library, leads)
    played = simulate(source=made, heart_rate=75, **STEADY)
    assert played.recording.leads == leads
    assert played.dipoles.shape == played.electrodes.shape == (5000, 0)
    sizes = np.ptp(made.templates[0].mean, axis=0)
    assert np.ptp(played.recording.signal, axis=0) == pytest.approx(sizes, rel=0.03)


def test_every_rhythm_plays_and_borrowed_beats_suit_the_leads(library):
    for rhythm in (*RHYTHMS, "square"):
        signal = simulate(rhythm, duration=3, fs=250, source=library).recording.signal
        assert np.isfinite(signal).all() and signal.any() == (rhythm != "asystole")
    # Left bundle branch block points up in V6 and down in V1.
    block = simulate("lbbb", source=with_leads(library, ["V6", "V1"])).recording.signal
    assert (block.max(axis=0) > -block.min(axis=0)).tolist() == [True, False]


def test_noise_has_its_snr_in_each_lead_and_blocks_replay(library):
    played = simulate(source=library, duration=30, muscle_snr_db=9)
    noise = played.recording.signal - played.clean.signal
    snr = 20 * np.log10(played.clean.signal.std(axis=0) / noise.std(axis=0))
    assert snr == pytest.approx([9, 9], abs=0.5)
    engine = Engine(fs=250, protocol=[{"at_s": 0, "source": library}, {"at_s": 1, "mains_mv": 0.1}])
    blocks = [engine.read(333).leads]
    engine.update(rhythm="bigeminy", wander_snr_db=3)
    blocks += [engine.read(count).leads for count in (7, 600)]
    assert np.array_equal(np.vstack(blocks), replay(engine.log).recording.signal)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"infarction": "anterior"}, "ECG, ECG 2, which give no dipoles. Switch infarction off"),
        ({"st_shift_mv": 0.1}, "no dipoles"),
        ({"lead_off": "RA"}, "no electrodes. Switch lead_off off"),
        ({"protocol": [{"at_s": 5, "movement": "roll"}]}, "no electrodes"),
        ({"protocol": [{"at_s": 5, "source": "adult"}]}, "at 5 s has the 12 standard leads"),
    ],
)
def test_what_needs_dipoles_or_electrodes_is_refused(library, settings, message):
    with pytest.raises(EcgError, match=message):
        simulate(source=library, **settings)


def test_uncalibrated_templates_stay_so_and_are_never_driven_as_mv(library, tmp_path):
    counts = with_leads(library, ["II", "ECG"], gain=200, calibrated=False)
    played = simulate("bigeminy", source=counts)
    assert not played.recording.calibrated
    ectopic = played.truth.query("symbol == 'V'")["r_peak"]
    assert (np.abs(played.recording.lead("II")[ectopic]) > 50).all()
    for use in (
        lambda: played.save(tmp_path / "a.wav"),
        lambda: simulate(source=counts, mains_mv=0.1),
        lambda: Player(
            Engine(fs=500, source=counts), link=Link(tmp_path / "port", fs=500, signals="leads")
        ),
    ):
        with pytest.raises(EcgError, match="mV"):
            use()


def test_the_command_line_writes_and_streams_the_leads(library, tmp_path):
    source = ["-s", f"source={library.save(tmp_path / 'two.json')}"]
    expected = simulate(source=tmp_path / "two.json", duration=1.2).recording.signal

    def run(*arguments):
        given = [*map(str, arguments), *source, "--duration", "1.2"]
        CliRunner().invoke(app, given, catch_exceptions=False)

    for name in ("a.hea", "a.csv"):
        run("render", tmp_path / name)
        assert np.allclose(ecglib.read(tmp_path / name).signal, expected, atol=1e-3)
    with pytest.raises(EcgError, match="no dipoles"):
        run("render", tmp_path / "b.csv", "--signals", "dipoles")
    with Receiver() as receiver:
        with pytest.raises(EcgError, match="no electrodes"):
            run("play", receiver.address, "--signals", "electrodes")
        with pytest.raises(EcgError, match=r"leads=engine\.leads"):
            link = Link(receiver.address, fs=500, signals="leads")
            Player(Engine(fs=500, source=library), link=link)
        run("play", receiver.address, "--timeout-s", 30)
    assert receiver.recording.leads == ["ECG", "ECG2"]
    assert expected.any() and np.allclose(receiver.recording.signal[:-1], expected, atol=1e-3)
