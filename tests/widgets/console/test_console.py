import gc
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import ecglib
from ecglib import vcg
from ecglib.phantom import Engine, replay, simulate
from ecglib.phantom._settings import FIELDS
from ecglib.widgets.console._console import PhantomConsole
from ecglib.widgets.console._controls import TABS
from ecglib.widgets.console._monitor import RateMeter


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def play_for(console, seconds):
    engine = console._run.player.engine
    end = engine.position + seconds * engine.fs
    wait_until(lambda: engine.position >= end)


@pytest.fixture
def console(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = PhantomConsole(fs=250, heart_rate=200)
    yield made
    made.close()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("phantom-")]


def test_every_setting_has_a_control():
    assert sorted(" ".join(TABS.values()).split()) == sorted(FIELDS)


def test_controls_command_the_engine_and_the_log_replays_the_recording(console):
    controls = console._controls
    console._recorder.on.value, console._recorder.controls["fs"].value = True, 125
    console.record("take.csv")
    play_for(console, 0.5)
    controls.controls["rhythm"].value = "ventricular_tachycardia"
    controls.switches["muscle_snr_db"].value = True
    controls.controls["swap"].value = "RA-LA"
    play_for(console, 1)
    console.stop()
    assert [dict(step.changes) for step in console.log.steps[1:]] == [
        {"rhythm": "ventricular_tachycardia", "heart_rate": 180},
        {"muscle_snr_db": 18},
        {"swap": "RA-LA"},
    ]
    signal = ecglib.read("take.csv").signal
    assert np.allclose(
        replay("take_protocol.yml").recording.signal[-len(signal) :], signal, atol=1e-4
    )
    assert ecglib.read("take_recorder.csv").fs == 125


def test_a_library_is_shown_streamed_and_recorded_on_its_own_leads(console):
    ecg = simulate(heart_rate=120, duration=20, fs=250).recording.select(["II", "V5"])
    vcg.extract_templates(replace(ecg, leads=["ECG", "ECG 2"])).library.save("two.json")
    console.command(source="two.json")
    console._output.kind.value = "Reference receiver"
    console._start.click()
    assert "give no electrodes" in console._message.value and not console.playing
    console._output.signals.value = "leads"
    console.record("take.csv")
    play_for(console, 0.8)
    console._controls.controls["source"].value = "adult"
    assert "A run keeps its leads" in console._message.value
    assert console._monitor.leads == ["ECG", "ECG 2"]
    console.stop()
    assert console._run._receiver.recording.leads == ["ECG", "ECG2"]
    assert np.allclose(
        ecglib.read("take.csv").signal, replay("take_protocol.yml").recording.signal, atol=1e-4
    )
    console.command(source="adult")
    console.start()
    assert len(console._monitor.leads) == 12


def test_a_new_console_ends_the_old_stream(console):
    console._output.kind.value = "Reference receiver"
    console.start()
    receiver = console._run._receiver
    wait_until(lambda: "link streaming" in console._status.value)
    PhantomConsole(fs=250).close()
    assert not console.playing and receiver.state == "stopped" and receiver.received


def test_a_protocol_moves_the_controls_and_ends_by_itself(console):
    console.start({"duration_s": 0.6, "steps": [{"at_s": 0.2, "qtc_ms": 500, "rhythm": "paced"}]})
    wait_until(lambda: not console.playing and not console._start.disabled)
    console.stop()
    assert console._controls.controls["qtc_ms"].value == 500
    assert console._controls.controls["rhythm"].value == "paced"


@pytest.mark.parametrize("way", ["code", "tick", "while recording"])
def test_a_protocol_is_recorded_from_its_first_sample_to_its_last(console, tmp_path, way):
    protocol = "duration_s: 0.8\nseed: 3\nsteps: [{at_s: 0, heart_rate: 150, muscle_snr_db: 9}]"
    (tmp_path / "plan.yml").write_text(protocol)
    console._file.value, console._protocol.value, file = "take.csv", "plan.yml", "take.csv"
    if way == "code":
        console.record(protocol="plan.yml")
    else:
        if way == "tick":
            console._record_it.value = True
        else:
            console.record()
            play_for(console, 0.2)
            file = "take_2.csv"
        console._run_protocol.click()
    wait_until(lambda: not console.playing)
    console.stop()
    planned = Engine(fs=250, seed=3, heart_rate=150, muscle_snr_db=9).read(200).leads
    np.testing.assert_allclose(ecglib.read(file).signal, planned, atol=1e-4)


def test_the_rate_has_a_default_and_a_refused_console_leaves_no_second_error(monkeypatch):
    second_errors = []
    monkeypatch.setattr(sys, "unraisablehook", second_errors.append)
    console = PhantomConsole()
    assert console._fs == 500
    console.close()
    with pytest.raises(TypeError):
        PhantomConsole(500)
    for wrong in ({"fs": "fast"}, {"fs": 1}, {"pulse": 60}):
        with pytest.raises(ecglib.EcgError):
            PhantomConsole(**wrong)
    gc.collect()
    assert not second_errors


def test_a_refusal_is_shown_as_text_and_the_control_goes_back(console):
    console._controls.controls["source"].value = "<b>none"
    assert "&lt;b&gt;none" in console._message.value
    assert console._controls.controls["source"].value == "adult"


def test_a_port_that_will_not_open_stops_play_with_the_reason(console, tmp_path):
    console._output.kind.value = "Port or socket"
    console._output.address.value = str(tmp_path / "absent")
    console._start.click()
    wait_until(lambda: "No such file" in console._message.value)
    assert not console.playing


def test_a_take_that_cannot_be_written_is_kept_and_none_is_overwritten(console, tmp_path):
    (tmp_path / "take.edf").write_text("earlier")
    console.record("take.edf")
    play_for(console, 0.3)
    console._file.value = "take.mp3"
    console.stop()
    assert "file type" in console._message.value and console._record.description == "Save again"
    console._file.value = "take.edf"
    console._record.click()
    assert ecglib.read("take_2.edf").duration_s > 0.2
    assert (tmp_path / "take.edf").read_text() == "earlier"


@pytest.mark.parametrize(("rhythm", "rate"), [("sinus", 20), ("sinus", 180), ("asystole", None)])
def test_the_rate_meter_reads_the_signal(rhythm, rate):
    meter = RateMeter(250)
    for block in np.split(simulate(rhythm, rate, 14, 250, variability=0).recording.signal, 14):
        meter.add(block)
    assert meter.rate() == (rate and pytest.approx(rate, rel=0.02))
