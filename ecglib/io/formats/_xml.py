"""HL7 aECG, GE MUSE and Philips XML. Only the waveforms are looked at, never the subject."""

import base64
import re
from contextlib import suppress
from datetime import date
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from ecglib.errors import EcgError
from ecglib.io._channel_names import to_mv, to_seconds
from ecglib.io._limits import MAX_PARSED_BYTES, check_size, check_width, too_deep
from ecglib.io._source import Request, Source, Trace
from ecglib.io.formats._turns import lay_out
from ecglib.leads import INDEPENDENT, STANDARD, standard_name, twelve_from_eight

MAX_NESTING = 200
_ROOTS = ("AnnotatedECG", "RestingECG", "restingecgdata")
_OTHER_ROOTS = {
    "CardiologyXML": "a GE CardioSoft file",
    "sapphire": "a GE Sapphire file",
    "ECG": "a Mortara or similar vendor's XML file",
    "SchillerEDI": "a Schiller SEMA file",
    "HealthData": "Apple Health's summary, whose ECGs are in the electrocardiograms folder",
}


def read_xml(path: Path, request: Request) -> Source:
    """Read the rhythm strips, not the median beats."""
    check_size(path.stat().st_size, MAX_PARSED_BYTES)
    root = _parse(path)
    if root.tag == "restingecgdata":
        source = _philips(root, path)
    else:
        source = _aecg(root) if root.tag == "AnnotatedECG" else _muse(root)
    check_width(len(source.traces))
    for position, trace in enumerate(source.traces):
        trace.aliases = (position,)
    return source


def _parse(path: Path) -> Element:
    """The tree without namespaces. Another format is refused at its first element."""
    depth = 0
    try:
        with path.open("rb") as stream:
            for event, element in iterparse(stream, events=("start", "end")):
                depth += 1 if event == "start" else -1
                element.tag = element.tag.rpartition("}")[2]
                if depth > MAX_NESTING:
                    raise too_deep(MAX_NESTING)
                if (event, depth) == ("start", 1) and element.tag not in _ROOTS:
                    name = _OTHER_ROOTS.get(element.tag, "XML, but not HL7 aECG, MUSE or Philips")
                    raise EcgError(f"It is {name}. Export it as HL7 aECG, DICOM, EDF or CSV.")
    except DefusedXmlException as error:
        raise EcgError("It defines XML entities, which are unsafe. Export it without.") from error
    return element


def _quantity(parent: Element, tag: str, default: float) -> tuple[float, str]:
    found = parent.find(f"value/{tag}")
    return (
        (default, "")
        if found is None
        else (float(found.get("value", default)), found.get("unit", ""))
    )


def _aecg(root: Element) -> Source:
    series = root.findall("component/series")
    if not series:
        raise EcgError("This aECG file holds no series of samples. Export it again.")
    pieces = []
    for group in series[0].findall("component/sequenceSet"):
        sequences = [(_code(s), s) for s in group.findall("component/sequence")]
        clock = next(sequence for code, sequence in sequences if code.startswith("TIME"))
        step, unit = _quantity(clock, "increment", 0)
        fs = round(1 / (step * (to_seconds(unit or "s") or 0)), 6)
        pieces += [(_start_s(clock), _aecg_lead(c, s, fs)) for c, s in sequences if s is not clock]
    source = lay_out(pieces)
    if len(series) > 1:
        source.warnings.append(f"Only the first of its {len(series)} series was read.")
    return source


def _code(sequence: Element) -> str:
    return next((code.get("code", "") for code in sequence.findall("code")), "")


def _start_s(clock: Element) -> float:
    """When a set starts: an offset with a unit, or an HL7 time stamp."""
    head = clock.find("value/head")
    text = "0" if head is None else head.get("value", "0")
    if found := re.match(r"(\d{8})(\d\d)(\d\d)(\d\d(?:\.\d+)?)", text):
        day = 0
        with suppress(ValueError):  # an anonymised date may be all zeros
            day = date.fromisoformat(found[1]).toordinal() - date(2000, 1, 1).toordinal()
        return 86400 * day + 3600 * int(found[2]) + 60 * int(found[3]) + float(found[4])
    return float(text) * (to_seconds("s" if head is None else head.get("unit", "s")) or 1)


def _aecg_lead(code: str, sequence: Element, fs: float) -> Trace:
    digits = np.array(sequence.findtext("value/digits", "").split(), dtype=float)
    (scale, unit), (origin, origin_unit) = (
        _quantity(sequence, "scale", 1),
        _quantity(sequence, "origin", 0),
    )
    name = standard_name(code.removeprefix("MDC_ECG_LEAD_"))
    if (size := to_mv(unit)) is None:
        return Trace(name, digits * scale + origin, fs, unit)
    values = digits * scale * size + origin * (to_mv(origin_unit) or size)
    return Trace(name, values, fs, "mV", code.startswith("MDC_ECG_LEAD") or None)


def _muse(root: Element) -> Source:
    rhythms = [
        w for w in root.iter("Waveform") if w.findtext("WaveformType", "").strip() == "Rhythm"
    ]
    if not rhythms:
        raise EcgError("This MUSE file holds no rhythm waveform. Export it with the waveforms.")
    pieces, unplaced = [], 0
    for rhythm in rhythms:
        base, exponent = (rhythm.findtext(tag) or "0" for tag in ("SampleBase", "SampleExponent"))
        if not (fs := float(base) * 10.0 ** int(exponent)) > 0:
            raise EcgError("Its rhythm waveform has no sampling rate. Export it again.")
        for lead in rhythm.iter("LeadData"):
            first = int(lead.findtext("LeadOffsetFirstSample") or 0)
            unplaced += not first and bool(float(lead.findtext("LeadTimeOffset") or 0))
            pieces.append((first / fs, _muse_lead(lead, fs)))
    source = lay_out(pieces)
    if unplaced:
        source.warnings.append(
            f"{unplaced} leads have a LeadTimeOffset but no LeadOffsetFirstSample. They were taken "
            "to start with the others, which they may not."
        )
    traces = {trace.name: trace for trace in source.traces}
    missing = [lead for lead in STANDARD[2:6] if lead not in traces]
    if missing and {"I", "II"} <= set(traces):
        one, two = traces["I"], traces["II"]
        eight = np.zeros((min(len(one.signal), len(two.signal)), len(INDEPENDENT)))
        eight[:, 0], eight[:, 1] = one.signal[: len(eight)], two.signal[: len(eight)]
        twelve = dict(zip(STANDARD, twelve_from_eight(eight).T, strict=True))
        traces |= {lead: Trace(lead, twelve[lead], one.fs, one.unit, True) for lead in missing}
        source.notes.append(f"{', '.join(missing)} were derived from I and II.")
    order = [lead for lead in STANDARD if lead in traces] + [n for n in traces if n not in STANDARD]
    source.traces = [traces[lead] for lead in order]
    return source


def _muse_lead(lead: Element, fs: float) -> Trace:
    name = standard_name(lead.findtext("LeadID", ""))
    data = base64.b64decode(lead.findtext("WaveFormData", ""))
    counts = np.frombuffer(data, f"<i{int(lead.findtext('LeadSampleSize', '2'))}")
    if len(counts) < int(lead.findtext("LeadSampleCountTotal", "1")):
        raise EcgError(f"Lead {name} holds fewer samples than it claims. Export the file again.")
    scale = float(lead.findtext("LeadAmplitudeUnitsPerBit", "").replace(",", "."))
    size = to_mv(lead.findtext("LeadAmplitudeUnits", ""))
    return Trace(name, counts * scale * (size or 1), fs, "mV" if size else "", True)


def _philips(root: Element, path: Path) -> Source:
    """A Sierra ECG file, whose compressed counts sierraecg unpacks and whose scale it ignores."""
    import sierraecg

    waveforms = root.find(".//parsedwaveforms")
    if waveforms is None:
        raise EcgError("This Philips file holds no waveform. Export it with the waveforms.")
    if "XLI" not in (waveforms.get("compression"), waveforms.get("compressmethod")):
        # sierraecg takes four limb leads for differences, which they are only under XLI.
        raise EcgError("It is a Philips file without XLI compression. Export it with, or as DICOM.")
    try:
        leads = sierraecg.read_file(str(path)).leads
    except sierraecg.UnsupportedXmlFileError as error:
        raise EcgError(
            "It is a Philips file of a version other than 1.03 or 1.04. Export it as DICOM."
        ) from error
    facts = ".//signalcharacteristics/"
    stated = waveforms.get("resolution") or root.findtext(f"{facts}resolution")
    stated = stated or root.findtext(f"{facts}signalresolution")  # version 1.03; all in µV
    scale, unit = (float(stated) / 1000, "mV") if stated else (1.0, "")
    fs = float(leads[0].sampling_freq)
    source = Source([Trace(lead.label, lead.samples * scale, fs, unit, True) for lead in leads])
    tail = source.traces[0].signal[-round(0.4 * fs) :]
    if len(np.unique(tail)) <= 3 and abs(np.ptp(tail) - 1) < 0.05:
        source.notes.append(
            "Its last 0.4 s are the cardiograph's calibration pulse of 1 mV; "
            f"stop_s={len(leads[0].samples) / fs - 0.4:g} leaves it out."
        )
    return source
