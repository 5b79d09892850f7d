"""Formats and objects that come through other libraries."""

import bz2
import gzip
import lzma
import struct
import sys
import zipfile

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile

from ecglib import EcgError, EcgWarning, Recording, read, write
from ecglib.io import from_dataframe, from_mne, list_records, read_channels
from ecglib.recording import Channel


@pytest.fixture(scope="module")
def more(data_dir):
    return data_dir / "formats" / "more"


def test_a_gzipped_table_is_the_table(more):
    packed, plain = read(more / "clean.csv.gz"), read(more.parent / "clean.csv")
    assert (packed.name, packed.fs, packed.leads) == ("clean", plain.fs, plain.leads)
    np.testing.assert_array_equal(packed.signal, plain.signal)


@pytest.mark.parametrize(
    ("name", "fs", "shape", "span_mv"),
    [
        ("biopac.acq", 1000, (7901, 1), 2.2348),
        ("philips.xml", 500, (5500, 12), None),
        ("polar_h10.xdf", 130, (1702, 1), None),
    ],
)
def test_real_exports(more, name, fs, shape, span_mv):
    recording = read(more / name)
    assert (recording.fs, recording.signal.shape, recording.calibrated) == (fs, shape, True)
    assert not len(recording.gaps)
    assert span_mv is None or np.ptp(recording.signal) == pytest.approx(span_mv, abs=1e-4)


def test_philips_has_a_calibration_pulse_of_one_millivolt(more, follow):
    recording = read(more / "philips.xml")
    assert np.ptp(recording.lead("I")[-200:]) == 1
    lead = read(more / "philips.xml", **follow(recording.notes[0], "stop_s")).lead
    assert len(lead("I")) == 5300
    np.testing.assert_allclose(lead("I") + lead("III"), lead("II"), atol=0.011)


def test_a_wav_file_holds_counts(more):
    with pytest.warns(EcgWarning, match="unit of signal 1 is unknown"):
        recording = read(more / "hexoskin_ECG_I.wav")
    assert (recording.fs, recording.calibrated) == (256, False)
    stored = np.fromfile(more / "hexoskin_ECG_I.wav", "<i2", offset=44)
    np.testing.assert_array_equal(recording.signal.T, [stored])


@pytest.mark.parametrize(("subtype", "shift"), [("PCM_16", 16), ("PCM_24", 8), ("PCM_32", 0)])
def test_wav_depths_windows_and_truncation(tmp_path, ecg, subtype, shift):
    path = tmp_path / "a.wav"
    soundfile.write(path, np.rint(ecg() * 1000).astype(np.int32) << shift, 250, subtype)
    np.testing.assert_allclose(read(path, units="uV", start_s=2).signal[:, 0], ecg()[500:])
    path.write_bytes(path.read_bytes()[:-1200])
    with pytest.warns(EcgWarning, match="truncated"):
        read(path, units="uV")


@pytest.mark.parametrize("name", ["biopac.acq", "clean.csv.gz", "philips.xml"])
def test_half_a_file_is_refused(more, tmp_path, name):
    data = (more / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 3 // 4])
    with pytest.raises(EcgError, match=r"truncated|cut short"):
        read(tmp_path / name)


@pytest.mark.parametrize(("library", "end"), [(gzip, "gz"), (bz2, "bz2"), (lzma, "xz")])
@pytest.mark.parametrize("suffix", ["csv", "edf"])
def test_compressed_files_are_read_and_listed_once(tmp_path, ecg, library, end, suffix):
    plain = write(Recording(ecg(), 250, ["II"], simulated=True), tmp_path / f"a.{suffix}")
    (tmp_path / f"a.{suffix}.{end}").write_bytes(library.compress(plain.read_bytes()))
    assert [record.files for record in list_records(tmp_path)] == [(plain,)]
    plain.unlink()
    (record,) = list_records(tmp_path)
    assert (record.name, record.simulated) == ("a", True)
    np.testing.assert_allclose(record.read().lead("II"), ecg(), atol=1e-4)


def test_a_zip_holds_one_recording(tmp_path, ecg):
    header = write(Recording(ecg(), 250, ["II"]), tmp_path / "a.hea")
    with zipfile.ZipFile(path := tmp_path / "b.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in (header, header.with_suffix(".dat")):
            archive.write(file, f"export/{file.name}")
        for name in ("README.txt", "__MACOSX/export/._a.hea", "report.pdf"):
            archive.writestr(name, "not a recording")
    np.testing.assert_array_equal(read(path).signal, read(header).signal)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("c.csv", "1\n2\n")
    with pytest.raises(EcgError, match=r"\(c.csv and export/a.hea\). Unpack"):
        read(path)


def test_matlab_7_3(tmp_path, ecg):
    path, pair = tmp_path / "a.mat", np.c_[ecg(), ecg(seed=1)]

    def store(group, name, value):
        text = isinstance(value, str)
        array = np.array([[ord(c) for c in value]], np.uint16) if text else np.atleast_2d(value)
        dataset = group.create_dataset(name, data=array.T)
        dataset.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        fields, refs = file.create_group("rec"), file.create_group("#refs#")
        fields.attrs["MATLAB_class"] = np.bytes_("struct")
        for name, value in {"data": pair, "Fs": 250.0, "units": "mV"}.items():
            store(fields, name, value)
        cells = [[store(refs, name, name).ref] for name in ("ii", "V1")]
        cell = fields.create_dataset("leads", data=cells, dtype=h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    recording = read(path)
    assert (recording.fs, recording.leads) == (250, ["II", "V1"])
    np.testing.assert_array_equal(recording.signal, pair)


def test_labcharts_matlab_export_is_not_taken_for_one_signal(tmp_path, ecg):
    scipy.io.savemat(tmp_path / "a.mat", {"data": ecg(), "datastart": [1, 1001], "samplerate": 250})
    with pytest.raises(EcgError, match="LabChart text"):
        read(tmp_path / "a.mat")


def xdf(*streams):
    """An XDF file of (name, type, unit, rate, stamps, values), after the specification."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for n, (name, sort, unit, fs, stamps, values) in enumerate(streams, 1):
        info = (
            f"<info><name>{name}</name><type>{sort}</type><channel_count>1</channel_count>"
            f"<nominal_srate>{fs}</nominal_srate><channel_format>double64</channel_format>"
            f"<desc><channels><channel><unit>{unit}</unit></channel></channels></desc></info>"
        )
        data += chunk(2, struct.pack("<I", n) + info.encode())
        for part in np.array_split(np.c_[stamps, values], 4):
            rows = b"".join(struct.pack("<Bdd", 8, *row) for row in part)
            data += chunk(3, struct.pack("<IBI", n, 4, len(part)) + rows)
    return data


def test_xdf_streams_share_a_clock_and_keep_their_gaps(tmp_path, ecg):
    kept, slow = np.r_[0:700, 800:2000], np.arange(400) / 50
    heart = "patch", "ECG", "millivolts", 250, 100 + kept / 250, ecg()[kept]
    data = xdf(
        ("belt", "Respiration", "", 50, 99 + slow, slow),
        ("imu", "Acc", "g", 50, 101 + slow, slow),
        heart,
    )
    (path := tmp_path / "a.xdf").write_bytes(data)
    recording = read(path)
    assert (recording.fs, recording.gaps.tolist()) == (250, [[700, 800]])
    np.testing.assert_allclose(recording.signal[kept, 0], ecg()[kept])
    at_two_s = [recording.channels[name].signal[100] for name in ("Respiration", "Acc")]
    assert at_two_s == pytest.approx([3, 1])
    (tmp_path / "b.xdfz").write_bytes(gzip.compress(data))
    np.testing.assert_array_equal(read(tmp_path / "b.xdfz").signal, recording.signal)
    path.write_bytes(data[:-4000])
    with pytest.warns(EcgWarning, match="cut short"):
        found = read(path).signal[:, 0]
    np.testing.assert_allclose(found[800:], ecg()[800 : len(found)])


@pytest.fixture
def raw(ecg):
    info = mne.create_info(["Fp1", "chest", "STI 014"], 250, ["eeg", "ecg", "stim"])
    return mne.io.RawArray([ecg(seed=1) / 1e4, ecg() / 1e3, np.zeros(2000)], info, verbose="error")


def test_an_mne_raw_and_its_fif_file(tmp_path, raw, ecg):
    raw.crop(1).save(tmp_path / "a_raw.fif.gz", verbose="error")
    for recording in (from_mne(raw), read(tmp_path / "a_raw.fif.gz")):
        assert (recording.leads, list(recording.channels)) == (["chest"], ["Fp1", "STI 014"])
        np.testing.assert_allclose(recording.lead("chest"), ecg()[250:], atol=1e-6)
    raw.set_annotations(mne.Annotations([2], [1], ["BAD_ACQ_SKIP"]))
    with pytest.warns(EcgWarning, match="skipped 250 samples"):
        assert from_mne(raw).gaps.tolist() == [[500, 750]]
    assert not np.isnan(raw.get_data()).any()


def test_brainvision_by_any_of_its_files(tmp_path, save, ecg):
    np.rint(np.c_[ecg(seed=1), ecg()] * 2000).astype("<i2").tofile(tmp_path / "a.eeg")
    save(["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]"], "a.vmrk")
    header = """Brain Vision Data Exchange Header File Version 1.0
        [Common Infos]|Codepage=UTF-8|DataFile=a.eeg|MarkerFile=a.vmrk|DataFormat=BINARY
        DataOrientation=MULTIPLEXED|NumberOfChannels=2|SamplingInterval=4000
        [Binary Infos]|BinaryFormat=INT_16|[Channel Infos]|Ch1=Cz,,0.5,µV|Ch2=ECG,,0.5,µV"""
    save([line.strip() for line in header.replace("|", "\n").splitlines()], "a.vhdr")
    (record,) = list_records(tmp_path)
    assert {file.suffix for file in record.files} == {".vhdr", ".eeg", ".vmrk"}
    for recording in (record.read(), read(tmp_path / "a.eeg")):
        np.testing.assert_allclose(recording.signal.T, [ecg()], atol=1e-9)


def test_eeglab(tmp_path, ecg):
    labels = np.array([("Cz",), ("EKG",)], dtype=[("labels", object)])
    data = np.array([ecg(seed=1), ecg()]) * 1000
    fields = {"nbchan": 2, "pnts": 2000, "trials": 1, "srate": 250.0, "xmin": 0, "event": []}
    scipy.io.savemat(tmp_path / "a.set", {"EEG": fields | {"data": data, "chanlocs": labels}})
    np.testing.assert_allclose(read(tmp_path / "a.set").signal.T, [ecg()], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "module"),
    [("a.vhdr", "mne"), ("a.set", "mne"), ("a.fif", "mne"), ("a.parquet", "pyarrow.parquet")],
)
def test_a_missing_package_comes_with_its_command(save, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(EcgError, match=f"pip install {module.partition('.')[0]}"):
        read(save(["content"], name))


@pytest.mark.parametrize("fs", [250, 249.89, 1000 / 3])
def test_a_recording_survives_a_dataframe_and_parquet(tmp_path, ecg, fs):
    signal = np.c_[ecg(), ecg(seed=1)]
    signal[100:120] = np.nan
    channels = {"drive (a)": Channel(ecg(), fs, "mV")}
    recording = Recording(signal, fs, ["II", "patch"], channels=channels, simulated=True)
    frame = recording.to_dataframe()
    frame.to_parquet(tmp_path / "a.parquet")
    for back in (from_dataframe(frame), read(tmp_path / "a.parquet")):
        assert (back.leads, back.simulated, back.calibrated) == (recording.leads, True, True)
        assert back.fs == pytest.approx(fs, rel=1e-8)
        np.testing.assert_array_equal(back.signal, signal)
        assert back.channels["drive (a)"].unit == "mV"
    np.testing.assert_array_equal(from_dataframe(frame.dropna()).signal, signal)
    assert list_records(tmp_path)[0].simulated
    assert list(read_channels(tmp_path / "a.parquet")) == list(frame)


def test_a_channel_of_another_rate_is_not_dropped_in_silence(ecg):
    recording = Recording(ecg(), 250, ["II"], channels={"acc": Channel(ecg(400), 50, "g")})
    with pytest.warns(EcgWarning, match="1: acc"):
        assert list(recording.to_dataframe()) == ["II"]


def test_the_clocks_of_a_dataframe(ecg):
    frame = pd.DataFrame({"ecg_uV": ecg() * 1000, "subject": "Bloggs"})
    dates = pd.date_range("2024-03-31 00:59:58", periods=2000, freq="4ms", tz="Europe/London")
    for timed in (
        frame.set_index(dates),
        frame.set_index(dates - dates[0]),
        frame.assign(when=dates),
        frame.assign(timestamp=dates.astype(str)),
        frame.assign(time_ns=dates.as_unit("ns").asi8),
    ):
        recording = from_dataframe(timed)
        assert (recording.fs, list(recording.channels)) == (250, [])
        np.testing.assert_allclose(recording.signal.T, [ecg()])
    with pytest.raises(EcgError, match="fs="):
        from_dataframe(frame)
    with pytest.raises(EcgError, match="index skips"):
        from_dataframe(frame.drop([5, 6]), fs=250)
    assert from_dataframe(frame.drop([5, 6]).reindex(frame.index), fs=250).gaps.tolist() == [[5, 7]]
