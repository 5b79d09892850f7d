import numpy as np
import pytest

from ecglib import EcgError, EcgWarning, read
from ecglib.io import read_channels
from ecglib.io._heartbeats import has_heartbeats


def brain(seed, count=5000):
    """Simulated EEG at 250 Hz, in mV: a falling spectrum with an alpha peak."""
    hz = np.fft.rfftfreq(count, 1 / 250) + 0.1
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=count))
    return 0.1 * np.fft.irfft(white * (1 / hz + 0.5 * np.exp(-((hz - 10) ** 2) / 2)))


def pulse(count=5000):
    """A simulated pulse wave at 250 Hz, with its second hump."""
    phase = np.arange(count) / 250 % 0.85
    return np.exp(-(((phase - 0.2) / 0.09) ** 2)) + 0.4 * np.exp(-(((phase - 0.45) / 0.15) ** 2))


def test_the_ecg_of_an_eeg_is_found_and_an_eeg_alone_is_refused(data_dir):
    folder = data_dir / "formats" / "more"
    recording = read(folder / "eeg_with_ecg.edf")
    assert recording.leads == ["EEG EKG1-REF"]
    truth = read(data_dir / "mitdb" / "103", stop_s=20).signal[:, 0]
    np.testing.assert_allclose(recording.signal[:, 0], truth, atol=2e-4)
    with pytest.raises(EcgError, match=r"no ECG .*Fp1, C3, C4, D1, D2, D3 and D4"):
        read(folder / "eeg_only.edf")
    assert len(read_channels(folder / "eeg_only.edf")) == 7


def test_pressure_in_a_matlab_file_is_no_lead(data_dir):
    recording = read(data_dir / "formats" / "more" / "ecgkit_desc.mat")
    assert (recording.leads, list(recording.channels)) == (["I", "II"], ["ABP"])


@pytest.mark.parametrize(
    "labels",
    [
        "Fz C3 C4 D1",
        "Fp1. Cz.. C3.. T7..",
        "F3 C3 P3 O1 A1",
        " ".join(f"{bank}{n}" for bank in "AD" for n in range(1, 9)),
        "EEG_1 EEG_2 EXG1",
    ],
)
def test_electrodes_are_known_by_their_neighbours(save_edf, ecg, labels):
    cap = {label: brain(n) for n, label in enumerate(labels.split())}
    with pytest.raises(EcgError, match="It is an EEG"):
        read(save_edf(cap))
    assert read(save_edf(cap | {"POL EKG": ecg(5000)})).leads == ["POL EKG"]
    with pytest.warns(EcgWarning, match="EXG3 served as such"):
        assert read(save_edf(cap | {"EXG3": ecg(5000)})).leads == ["EXG3"]


@pytest.mark.parametrize("labels", ["D1 D2 D3", "C1 C2 C3 C4", "CH1 CH2", "V1 V2", "A B"])
def test_the_same_names_are_leads_where_they_hold_beats(save_edf, ecg, labels):
    leads = {label: ecg(seed=n) for n, label in enumerate(labels.split())}
    assert read(save_edf(leads)).leads == list(leads)


@pytest.mark.parametrize("labels", [("CH1", "CH2"), ("in 1", "in 2")])
@pytest.mark.parametrize("other", [pulse(), brain(0)], ids=["pulse", "brain"])
def test_where_names_do_not_tell_the_beats_do(save_edf, ecg, labels, other):
    path = save_edf(dict(zip(labels, [other, ecg(5000)], strict=True)))
    with pytest.warns(EcgWarning, match=f"{labels[0]} shows no heartbeats.*{' and '.join(labels)}"):
        recording = read(path)
    assert (recording.leads, list(recording.channels)) == ([labels[1]], [labels[0]])
    assert read(path, columns=labels).leads == list(labels)


def test_a_nameless_pulse_wave_gets_a_warning_in_any_format(tmp_path, save, ecg):
    np.save(tmp_path / "a.npy", pulse())
    for path in (
        tmp_path / "a.npy",
        save(map(str, pulse())),
        save(["mV", *map(str, pulse())], "b.txt"),
    ):
        with pytest.warns(EcgWarning, match="shows no heartbeats"):
            read(path, fs=250, units="mV")


def test_the_v2_of_a_table_from_r_is_no_chest_lead(save, ecg):
    path = save(["V1,V2", *(f"{a},{b}" for a, b in zip(ecg(5000), pulse(), strict=True))])
    with pytest.warns(EcgWarning, match="V2 shows no heartbeats"):
        assert read(path, fs=250, units="mV").leads == ["V1"]


def test_a_named_lead_is_believed_and_its_neighbours_are_not(save_edf):
    recording = read(save_edf({"II": brain(0), "V": brain(1), "Input 4": pulse()}))
    assert (recording.leads, list(recording.channels)) == (["II", "V"], ["Input 4"])


@pytest.mark.parametrize(
    "name",
    [
        *(f"mitdb/{n}" for n in (102, 104, 107, 217)),  # paced
        *(f"mitdb/{n}" for n in (201, 203, 210, 221)),  # atrial fibrillation
        *(f"mitdb/{n}" for n in (105, 108, 207, 208, 232)),  # noise, flutter, ectopy, pauses
        "nstdb/118e06",
        "nstdb/119e06",
        "stdb/301",
        "physiozoo/Dog_01",
        "physiozoo/Rabbit_02_part_2",
        "physiozoo/Mouse_24",
    ],
)
def test_difficult_ecgs_have_heartbeats(data_dir, name):
    recording = read(data_dir / name, stop_s=420)
    assert all(has_heartbeats(lead, recording.fs) for lead in recording.signal.T)


def test_real_pulse_waves_breathing_and_noise_have_none(data_dir):
    folder = data_dir / "formats"
    others = list(read(folder / "mixedsignals.hea").channels.values())
    others += read(folder / "more" / "biopac.acq").channels.values()
    others += read(data_dir / "bidmc" / "bidmc01").channels.values()
    others += [
        c for name in ("ma", "bw") for c in read_channels(data_dir / "nstdb" / name).values()
    ]
    assert [has_heartbeats(other.signal, other.fs) for other in others] == [False] * 12


def test_too_short_a_signal_gets_no_verdict(ecg):
    assert has_heartbeats(ecg(500), 250) is None
    assert has_heartbeats(np.full(5000, np.nan), 250) is None


def test_counters_and_triggers_have_none():
    count, hiss = np.arange(5000.0) % 256, np.random.default_rng(0).normal(0, 0.01, 5000)
    for signal in (count, count < 5, (count < 5) + hiss, (count < 128) + hiss):
        assert has_heartbeats(signal, 250) is False
