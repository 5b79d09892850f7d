"""Which of a file's signals are ECG leads: by name, among the other names, and by their beats."""

import math

from ecglib._wording import listing
from ecglib.errors import EcgError
from ecglib.io._channel_names import (
    Kind,
    is_electrode,
    is_scalp,
    is_surely_lead,
    kind,
    names_ecg,
    to_mv,
    words,
)
from ecglib.io._heartbeats import has_heartbeats
from ecglib.io._source import Request, Source, Trace
from ecglib.leads import FRANK, STANDARD, standard_name

_CAP = 13  # so many names such as A1 to D32 are no set of leads


def likely_leads(source: Source, request: Request, notes: list[str]) -> list[Trace]:
    """The leads, when the caller names no columns. Doubts go to the source's warnings."""
    traces = source.traces
    eeg = _is_eeg(traces)
    kinds = [_kind(trace, eeg) for trace in traces]
    candidates = _candidates(traces, kinds, request)
    if candidates and all(words(trace.name) == ["noise"] for trace in traces):
        return candidates  # a record of noise, to be added to leads, claims no beats
    named = [t for t, k in zip(traces, kinds, strict=True) if k in ("lead", "axis")]
    settled = _settled(named, eeg)
    doubtful = [trace for trace in candidates if id(trace) not in settled]
    verdicts = {id(trace): _verdict(trace, request) for trace in doubtful}
    failed = [trace for trace in doubtful if verdicts[id(trace)] is False]
    leads = [trace for trace in candidates if verdicts.get(id(trace)) is not False]
    every = _names(traces) or "no signal"
    if not candidates or (eeg and not leads):
        why = "It is an EEG, in which no ECG" if eeg else "No ECG"
        raise EcgError(
            f"{why} lead was recognised (it has {every}). If one of them is an ECG, name it with "
            "columns=; ecglib.io.read_channels reads them as they are."
        )
    names = _names(failed)
    if failed and (not leads or len(request.leads or ()) == len(candidates)):
        source.warnings.append(
            f"{names} was taken for the ECG, but shows no heartbeats of an ECG's shape, and no "
            f"name vouches for it. The signals are {every}; columns= chooses without this check."
        )
        return candidates
    if failed:
        # Beside a named lead or an EEG, a nameless signal without beats is just another channel.
        expected = (settled or eeg) and all(kind(t.name, t.unit) != "lead" for t in failed)
        (notes if expected else source.warnings).append(
            f"{names} shows no heartbeats of an ECG's shape, and is among the other channels. "
            f"The signals are {every}; columns= chooses otherwise."
        )
    if not settled and len(leads) < len(traces):
        unproven = None in verdicts.values() and any(map(_is_body, traces))
        (source.warnings if eeg or unproven else notes).append(
            f"No signal is named as an ECG; {_names(leads)} served as "
            f"such. The signals are {every}; columns= chooses others."
        )
    return leads


def _names(traces: list[Trace]) -> str:
    return listing((trace.name for trace in traces), most=30)


def _is_eeg(traces: list[Trace]) -> bool:
    """Whether the names show a cap of electrodes. A lone T1 or P2 may be anything."""
    scalp = [trace.name for trace in traces if is_scalp(trace.name)]
    sure = any(len(name.strip(".")) > 2 or name.lower().endswith("z") for name in scalp)
    numbered = sum(is_electrode(trace.name) for trace in traces)
    return sure or len({name[0].lower() for name in scalp}) > 2 or numbered >= _CAP


def _is_body(trace: Trace) -> bool:
    """Whether a signal is a voltage that is known to be no ECG."""
    return to_mv(trace.unit) is not None and kind(trace.name, trace.unit) == "other"


def _kind(trace: Trace, eeg: bool) -> Kind:
    if trace.is_lead is not None:
        return "lead" if trace.is_lead else "other"
    if eeg and is_electrode(trace.name) and not is_surely_lead(trace.name):
        return "other"
    return kind(trace.name, trace.unit)


def _candidates(traces: list[Trace], kinds: list[Kind], request: Request) -> list[Trace]:
    volts = [to_mv(trace.unit) is not None for trace in traces]
    named = any(k == "lead" and _is_named(t) for t, k in zip(traces, kinds, strict=True))
    # Beside an EEG or a battery in volts, a voltage is no sign of an ECG.
    polygraph = named and any(v and k == "other" for k, v in zip(kinds, volts, strict=True))
    wanted = [
        k == "lead" or (k == "unknown" and v and not polygraph)
        for k, v in zip(kinds, volts, strict=True)
    ]
    if set(STANDARD) <= {standard_name(trace.name) for trace in traces}:
        wanted = [w or k == "axis" for w, k in zip(wanted, kinds, strict=True)]
    if not any(wanted):
        wanted = [k == "unknown" for k in kinds]
    if not any(wanted) and request.units is not None:
        wanted = [k == "axis" for k in kinds]
    return [trace for trace, chosen in zip(traces, wanted, strict=True) if chosen]


def _is_named(trace: Trace) -> bool:
    """Whether the file says that it is a lead. A reader calls a lone nameless column ECG, too."""
    headings = [alias for alias in trace.aliases if isinstance(alias, str)]
    ours = trace.name == "ECG" and headings and not any(map(names_ecg, headings))
    return bool(trace.is_lead) or (is_surely_lead(trace.name) and not ours)


def _settled(named: list[Trace], eeg: bool) -> set[int]:
    """The ids of the leads that need no check: the surely named, and those that go with them."""
    sure = {id(trace) for trace in named if _is_named(trace)}
    spelt = [standard_name(trace.name) for trace in named]
    # R calls nameless columns V1, V2 and so on, and gives them no unit.
    counted = all((t.name, t.unit) == (f"V{n + 1}", "") for n, t in enumerate(named))
    standard = [name for name in spelt if name in STANDARD]
    if not sure and (eeg or not standard or counted):
        return set()
    # CH2 is a socket of the amplifier, whatever is plugged into CH1.
    return sure | {
        id(trace)
        for trace, name in zip(named, spelt, strict=True)
        if name in (*STANDARD, *FRANK) or (sure and not name.lower().startswith("ch"))
    }


def _verdict(trace: Trace, request: Request) -> bool | None:
    fs = trace.fs if request.time is not False and trace.fs > 0 else request.fs
    return None if fs is None or fs == math.inf else has_heartbeats(trace.signal, fs)
