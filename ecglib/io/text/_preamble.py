"""The rate, unit and lead that the rows above a table may state, in any language.

Nothing else is taken from those rows, and no text of theirs is kept: they often name the subject.
"""

import json
import math
import re
from collections.abc import Sequence

import numpy as np

from ecglib.io._channel_names import kind, plain, split_unit, to_mv, to_seconds
from ecglib.io.text._time_stamps import is_unix_time

_VALUE = r"(\d+(?:[ ,.]\d{3}(?=[.,]\d))?(?:[.,]\d+| \d{3}\b)?(?:e[+-]?\d+)?)"
_HERTZ = (
    r"(k?)(?:hz|h[eé]r[tcz]|sps|samples? ?(?:/|per) ?s|s/s"
    r"|гц|герц|ヘルツ|赫|헤르츠|χερτζ|هرتز|הרץ)"
)
RATE_KEY = (
    r"sampl\w*[ _.-]*(?:rate|freq)\w*|(?<![a-z])(?:fs|sr|srate|sfreq)(?![a-z])|abtast\w+|messrate"
    r"|échantillonnage|muestreo|campionamento|amostragem|näytteenotto\w*|дискретизации|采样\w*"
)
_NOT_A_RATE = re.compile(r"filt|notch|pass|mains|band|cut|netz|power|line|[hl]pf|acc|gyr|imu|ppg")
_INTERVAL = re.compile(
    rf"(?:sampl\w*[ _]*(?:interval|period)|^\W*interval)\W*{_VALUE} ?(\w+)|{_VALUE} ?(\w+)/sample"
)
_LEAD_KEY = re.compile(r"leads?|channel|ableitung|d[eé]riva\w+|afleiding|avledning|kytkentä")
_FACT_KEY = re.compile(
    rf"(?:.*(?:name|birth|geburt|naissance|patient)|subject|dob|nom|device|units?|einheit|lead"
    rf"|comments?|notes?|operator|{RATE_KEY})\W*"
)


def is_fact(cells: Sequence[str]) -> bool:
    """Whether a row is a key and its value, which two columns could take for their headings."""
    if len(cells) != 2 or not _FACT_KEY.fullmatch(key := plain(cells[0])):
        return False
    return key == "lead" or kind(*split_unit(cells[1])) != "lead"


def stated_rate(preamble: Sequence[Sequence[str]]) -> float:
    """The sampling rate in Hz, or NaN unless exactly one is stated."""
    named, bare = set(), set()
    for row in preamble:
        line = plain(" ".join(row))[:2000]
        if interval := _INTERVAL.search(line):
            value, unit = (group for group in interval.groups() if group)
            if seconds := float(value.replace(",", ".").replace(" ", "")) * (to_seconds(unit) or 0):
                named.add(1 / seconds)
        elif found := re.search(rf"(?:{RATE_KEY})([^\d;]{{0,16}}){_VALUE} ?(k?)", line):
            if not _NOT_A_RATE.search(line[: found.start()].rpartition(";")[2][-14:]):
                named.add(_number(found[2]) * (1000 if found[3] or "khz" in found[1] else 1))
        elif not _NOT_A_RATE.search(line):
            rates = {
                _number(v) * (1000 if k else 1) for v, k in re.findall(rf"{_VALUE} ?{_HERTZ}", line)
            }
            bare |= {rate for rate in rates if rate > 60}  # not the mains
    rates = {rate for rate in named or bare if 0 < rate < math.inf}
    return rates.pop() if len(rates) == 1 else math.nan


def _number(text: str) -> float:
    """``512,000`` is 512 Hz, but ``1,000`` is a thousand: no ECG is sampled at 1 Hz or 512 kHz."""
    text = text.replace(" ", "")
    if re.fullmatch(r"[1-9][.,]\d{3}([.,]\d+)?", text):
        text = text[0] + text[2:]
    return float(text.replace(",", "."))


def stated_unit(preamble: Sequence[Sequence[str]]) -> str:
    """The leads' unit, or nothing unless exactly one is stated."""
    units: dict[float | None, str] = {}
    for row in preamble:
        line = ",".join(row)[:2000]
        keyed = re.findall(r"(?i)(?:units?|einheit|\bin)[\s\"':=,;(\[]+([^\W\d]+)(?![\w/])", line)
        last = re.fullmatch(r"([^\d,;:=]+)[,;:=\t][\s\"]*([^\W\d]{2,})[\s\",;]*", line)
        if last and not re.search(r"(?i)gain|range|resol|batt|name", last[1]):
            keyed.append(last[2])
        units |= {to_mv(unit): unit for unit in keyed if to_mv(unit)}
    return next(iter(units.values())) if len(units) == 1 else ""


def stated_lead(preamble: Sequence[Sequence[str]]) -> str:
    """The standard lead of a row such as ``Ableitung,Ableitung I``, or nothing."""
    for row in preamble:
        key, value = [*re.split(r"[,;:=\t]", ",".join(row), maxsplit=1), ""][:2]
        key = plain(key).strip('#" ')
        found = re.search(r"(?<![A-Za-z])((?:ML)?I{1,3}|aV[RLF]|V[1-6])(?![A-Za-z\d])", value)
        if found and key and (_LEAD_KEY.fullmatch(key) or key in plain(value)):
            return found[1]
    return ""


def empatica_rate(first_rows: np.ndarray) -> float:
    """The rate of a file whose first row is a Unix time and whose second is the rate; else NaN."""
    if len(first_rows) < 3 or np.ptp(first_rows[:2], axis=1).any():
        return math.nan
    start, rate, sample = first_rows[:3, 0]
    return float(rate) if is_unix_time(start) and 0 < rate <= 1e4 and sample < 9e8 else math.nan


def opensignals_columns(
    preamble: Sequence[Sequence[str]],
) -> tuple[list[str], dict[int, tuple[float, float]], float] | None:
    """From an OpenSignals header: headings, the (scale, offset) to mV of ECG columns, and rate."""
    lines = [" ".join(row).lstrip('#" ') for row in preamble]
    if not lines or not lines[0].startswith("OpenSignals"):
        return None
    text = next(line for line in lines if line.startswith("{"))
    devices = json.JSONDecoder().raw_decode(text)[0].values()
    headings: list[str] = []
    transfer = {}
    for device in sorted(devices, key=lambda device: device.get("position", 0)):
        sensors = device["sensor"]
        digital = device["column"][: len(device["column"]) - len(sensors)]
        headings += [name if name == "nSeq" else f"{name} [flag]" for name in digital]
        # Supply in mV over the sensor's gain, from the makers' data sheets.
        span_mv = 3300 / 1100 if "bitalino" in device["device"].lower() else 3000 / 1019
        ports = device["column"][len(digital) :]
        for port, sensor, bits in zip(
            ports, sensors, device["resolution"][-len(sensors) :], strict=True
        ):
            is_ecg = sensor.upper().startswith("ECG")
            if is_ecg and not device.get("convertedValues"):
                transfer[len(headings)] = (span_mv / 2**bits, -span_mv / 2)
            headings.append("ECG [mV]" if is_ecg else port if sensor == "RAW" else sensor)
    return headings, transfer, float(next(iter(devices))["sampling rate"])
