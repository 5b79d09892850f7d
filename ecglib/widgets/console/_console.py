"""The console: controls, monitor and transport, wired to one engine at a time."""

import atexit
import os
import threading
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any, ClassVar

import ipywidgets as widgets

from ecglib._checks import check_number, checked
from ecglib.errors import EcgError
from ecglib.leads import STANDARD
from ecglib.phantom import (
    FIELDS,
    FS_LIMITS,
    Engine,
    Protocol,
    Settings,
    check_writable,
    load_protocol,
    make_step,
)
from ecglib.phantom.stream import Link, Receiver
from ecglib.widgets.console._controls import (
    OUTPUTS,
    OutputControls,
    RecorderControls,
    SettingControls,
    labelled,
)
from ecglib.widgets.console._monitor import Monitor
from ecglib.widgets.console._recording import MOST_SAMPLES, Take
from ecglib.widgets.console._run import Run

_VIEWS = {
    "12 leads": STANDARD,
    "Limb leads": STANDARD[:6],
    "Chest leads": STANDARD[6:],
    "II, V1, V5": ("II", "V1", "V5"),
}
_WARNING = "No hardware has been tested. Never connect an output to a person."


@checked
class PhantomConsole(widgets.VBox):
    """Command the phantom and watch it live. It plays in the background, leaving the kernel free.

    A kernel has one console: making another stops and closes the one before.

    Parameters
    ----------
    fs, seed
        Sampling rate in Hz, and the seed of every run.
    **settings
        Where the controls start; see `ecglib.phantom.simulate`. Give a source as a file.

    Examples
    --------
    >>> console = PhantomConsole(fs=500, heart_rate=60)  # doctest: +SKIP
    >>> console.start()  # doctest: +SKIP
    >>> console.command(rhythm="bigeminy", heart_rate=80)  # doctest: +SKIP
    """

    _latest: ClassVar["PhantomConsole | None"] = None

    _run: Run | None = None  # a console that refuses its arguments is closed all the same

    def __init__(self, *, fs: float = 500, seed: int = 0, **settings: Any) -> None:
        self._fs, self._seed = (
            check_number("fs", fs, *FS_LIMITS),
            check_number("seed", seed, 0, whole=True),
        )
        self._settings = self._checked(Settings(), settings)
        super().__init__(layout={"max_width": "980px"})
        if PhantomConsole._latest is not None:
            PhantomConsole._latest.close()
        PhantomConsole._latest = self
        self._lock = threading.RLock()  # over the controls and takes, which two threads touch
        self._unsaved: list[tuple[Take, Run]] = []
        self._monitor = Monitor()
        self._controls = SettingControls(lambda changes: self._attempt(self.command, **changes))
        self._output, self._recorder = OutputControls(), RecorderControls()
        self._build()
        self._show()

    def _build(self) -> None:
        def button(label: str, icon: str, action: Callable[[], object]) -> widgets.Button:
            made = widgets.Button(description=label, icon=icon, layout={"flex": "0 0 150px"})
            made.on_click(lambda _: self._attempt(action))
            return made

        def toggle_recording() -> None:
            (self.stop_recording if self._recording or self._unsaved else self.record)()

        def play_protocol() -> None:
            protocol = self._protocol.value.strip()
            self.record(protocol=protocol) if self._record_it.value else self.start(protocol)

        self._start = button("Start", "play", self.start)
        self._stop = button("Stop", "stop", self.stop)
        self._record = button("Record", "circle", toggle_recording)
        self._run_protocol = button("Run protocol", "list", play_protocol)
        self._record_it = widgets.Checkbox(
            description="and record it", indent=False, layout={"flex": "0 0 120px"}
        )
        self._file = labelled(widgets.Text, "to file", "file", value="recordings/phantom.edf")
        self._protocol = labelled(widgets.Text, "from", "protocol", value="daniel")
        self._file.style.description_width = self._protocol.style.description_width = "initial"
        self._file.tooltip = "Ends in .hea (WFDB), .edf, .csv or .wav"
        self._protocol.tooltip = "A YAML file, or daniel"
        view = widgets.Dropdown(options=_VIEWS, layout={"width": "120px"}, tooltip="Leads shown")
        self._view = view
        gain = widgets.Dropdown(
            options={f"{n} mm/mV": n for n in (5, 10, 20)}, value=10, layout={"width": "110px"}
        )
        widgets.dlink((view, "value"), (self._monitor, "leads"), lambda leads: list(leads or ()))
        widgets.dlink((gain, "value"), (self._monitor, "gain"))
        self._status, self._message = (
            widgets.HTML().add_class("ecg-status"),
            widgets.HTML().add_class("ecg-message"),
        )
        for text in (self._status, self._message):
            text.add_class("tex2jax_ignore").add_class("mathjax_ignore")
        panels = self._controls.tabs() | {
            "Output": widgets.VBox([self._output.panel, widgets.Label(_WARNING)]),
            "Virtual recorder": self._recorder.panel,
        }
        self.children = [
            widgets.HBox([self._start, self._stop, view, gain, self._status]),
            self._monitor,
            widgets.Tab(list(panels.values()), titles=list(panels)),
            widgets.HBox(
                [self._record, self._file, self._run_protocol, self._protocol, self._record_it]
            ),
            self._message,
        ]

    @property
    def playing(self) -> bool:
        """Whether the phantom is playing."""
        return self._run is not None and not self._run.ended.is_set()

    @property
    def _recording(self) -> bool:
        return self._run is not None and self._run.take is not None

    @property
    def log(self) -> Protocol:
        """The commands of the latest run. `ecglib.phantom.replay` gives its samples again."""
        if self._run is None:
            raise EcgError("Nothing has been played yet. Press Start first.")
        with self._run.player.lock:
            return self._run.player.engine.log

    def start(self, protocol: Any = None) -> None:
        """Begin a new run from the present settings, or run a protocol to its end.

        A protocol starts from the default settings, so that it plays the same for everybody.
        If a recording is under way, it is saved, and the protocol is recorded to a new file.
        """
        self._begin(protocol, record=protocol is not None and self._recording)

    def _begin(self, protocol: Any, *, record: bool) -> None:
        if protocol is None:
            changed = {
                name: value
                for name in FIELDS
                if (value := getattr(self._settings, name)) != FIELDS[name].default
            }
            engine, duration_s = Engine(fs=self._fs, seed=self._seed, **changed), None
        else:
            plan = load_protocol(protocol)
            seed = self._seed if plan.seed is None else plan.seed
            engine, duration_s = (
                Engine(fs=plan.fs or self._fs, seed=seed, protocol=plan),
                plan.length_s,
            )
        self._checked(engine.settings, {})
        self.stop()
        link, receiver = self._connect(engine)
        self._offer_views(engine)
        self._run = Run(
            engine,
            self._monitor,
            self._refresh,
            link=link,
            receiver=receiver,
            duration_s=duration_s,
        )
        if record:  # before the first block is played
            self._run.swap_take(Take(engine))
        self._run.start()
        self._show()

    def _offer_views(self, engine: Engine) -> None:
        leads = engine.leads
        self._monitor.calibrated = engine.calibrated
        if list(leads) != self._monitor.names:
            self._monitor.names = list(leads)
            own = {"All leads": leads} | {lead: (lead,) for lead in leads}
            self._view.options = _VIEWS if leads == STANDARD else own
            self._view.index = 0

    def _connect(self, engine: Engine) -> tuple[Link | None, Receiver | None]:
        output = self._output
        if output.kind.value == OUTPUTS[0]:
            return None, None
        engine.check_output(output.signals.value, streamed=True)
        receiver = (
            Receiver(limit_mv=output.limit.value) if output.kind.value == OUTPUTS[1] else None
        )
        try:
            address = receiver.address if receiver else output.address.value
            return Link(
                address, fs=engine.fs, leads=engine.leads, **output.link_options()
            ), receiver
        except EcgError:
            if receiver:
                receiver.close()
            raise

    def stop(self) -> None:
        """Stop, send the output to zero, and save any recording."""
        if self._run is not None:
            self._run.stop()

    def command(self, **settings: Any) -> None:
        """Change settings from the next beat, as the controls do. `ramp_s` ramps the rate."""
        step = make_step(0.0, settings)
        wanted = self._checked(self._settings, step.changes)
        with self._lock:
            if self._run is not None and self.playing:
                self._run.player.update(**settings)
            self._settings = wanted
            self._show()

    def _checked(self, settings: Settings, changes: Any) -> Settings:
        wanted = settings.changed(changes)
        if not isinstance(wanted.source, str):
            raise EcgError("The console logs its source by name. Save it, and give the file.")
        if files := {
            name: changes[name] for name in ("source", "motion_record") if name in changes
        }:
            Engine(fs=self._fs, **files)  # refuses a file that cannot be played
        return wanted

    def record(self, path: str | os.PathLike[str] | None = None, *, protocol: Any = None) -> None:
        """Record the leads until `stop_recording`; if nothing is playing, start.

        With a `protocol`, run it and record it from its first sample to its last.
        """
        file = self._file.value if path is None else os.fspath(path)
        check_writable(file.strip())
        self._recorder.recorder()
        if protocol is not None:
            protocol = load_protocol(protocol)
            self.stop()  # a recording under way is saved under its own name
        self._file.value = file
        if not self.playing:
            self._begin(protocol, record=True)
            return
        with self._lock:
            if self._run is not None and not self._recording:
                self._run.swap_take(Take(self._run.player.engine))
            self._show()

    def stop_recording(self) -> list[Path]:
        """Write the recording, its truth and its protocol, and return the files."""
        with self._lock:
            try:
                return self._save(self._run, None) if self._run else []
            finally:
                self._show()

    def _save(self, run: Run, following: Take | None) -> list[Path]:
        """Write the run's take. One that cannot be written is kept for another try."""
        if (take := run.swap_take(following)) and take.count:
            self._unsaved.append((take, run))
        files: list[Path] = []
        while self._unsaved:
            take, its_run = self._unsaved[0]
            with its_run.player.lock:
                truth, log = its_run.player.engine.truth, its_run.player.engine.log
            files += take.save(self._file.value.strip(), truth, log, self._recorder.recorder())
            del self._unsaved[0]
            self._say(f"Saved {take.count / take.fs:.1f} s: {', '.join(map(str, files))}")
        return files

    def _refresh(self, run: Run) -> None:
        with self._lock:
            if run.take and (run.ended.is_set() or run.take.count >= MOST_SAMPLES):
                self._attempt(
                    self._save, run, None if run.ended.is_set() else Take(run.player.engine)
                )
            with run.player.lock:
                settings = run.player.engine.settings
            if isinstance(settings.source, str):
                self._settings = settings
            if run.failure:
                self._say(run.failure, error=True)
            self._show()

    def _attempt(self, action: Callable[..., object], *arguments: Any, **keywords: Any) -> None:
        """Run what a control asks for, and show a refusal where the user is looking."""
        self._message.value = ""
        try:
            action(*arguments, **keywords)
        except EcgError as error:
            self._say(str(error), error=True)
            self._show(force=True)

    def _say(self, text: str, *, error: bool = False) -> None:
        colour = "var(--jp-error-color1, #d32f2f)" if error else "inherit"
        self._message.value = f'<span style="color:{colour}">{escape(text)}</span>'

    def _show(self, *, force: bool = False) -> None:
        """Bring every control and readout up to date."""
        with self._lock:
            run, playing = self._run, self.playing
            self._controls.show(self._settings, force=force)
            self._output.lock(playing)
            self._start.disabled, self._stop.disabled = playing, not playing
            busy = "Stop recording" if self._recording else "Save again" if self._unsaved else ""
            self._record.description, self._record.button_style = (
                busy or "Record",
                "danger" if busy else "",
            )
            rate, words = self._settings.rate, ["Stopped"]
            if run is not None and playing:
                with run.player.lock:
                    engine = run.player.engine
                    rate, words = (
                        engine.heart_rate,
                        [f"Playing {engine.position / engine.fs:.0f} s"],
                    )
            link = run.player.link if run else None
            words.append(f"link {link.status}" if link else "no output link")
            self._status.value = escape(" · ".join(words))
            self._monitor.commanded = rate if self._settings.has_rate else None
            self._monitor.detected = run.detected if run and playing else None

    def close(self) -> None:
        """Stop, and remove the console."""
        self.stop()
        if PhantomConsole._latest is self:
            PhantomConsole._latest = None
        super().close()


@atexit.register
def _stop_at_exit() -> None:
    if PhantomConsole._latest is not None:
        PhantomConsole._latest.stop()
