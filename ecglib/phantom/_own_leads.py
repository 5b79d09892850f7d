"""Templates whose leads give no dipole and no electrodes, and so are played as they are."""

from dataclasses import dataclass, field, replace

import numpy as np

from ecglib.errors import EcgError
from ecglib.leads import FRANK, STANDARD, twelve_from_eight
from ecglib.phantom._electrodes import CHANNELS, DIPOLE, LEAD_II, LEADS
from ecglib.phantom._hearts import Heart
from ecglib.phantom._settings import CALIBRATIONS, FIELDS, Settings

_NEEDS = {
    "dipoles": ("st_shift_mv", "q_wave_mv", "r_progression", "infarction"),
    "electrodes": ("lead_off", "swap", "movement"),
}
_RIDGE = 0.05  # of the dipole's power: a QRS loop is nearly flat, so one direction is ill defined


@dataclass(frozen=True)
class OwnLeads:
    """The leads of a template library, and where the engine's channels hold them."""

    names: tuple[str, ...]
    calibrated: bool
    source: str = field(compare=False)

    @property
    def width(self) -> int:
        """The number of channels that the engine draws."""
        return max(CHANNELS, len(self.names))

    @property
    def columns(self) -> list[int]:
        """The channel of each lead. Lead II, or else the first, takes the one that marks R."""
        first = next((k for k, name in enumerate(self.names) if name in ("II", "MLII")), 0)
        columns = [k for k in range(self.width) if k != LEAD_II][: len(self.names) - 1]
        columns.insert(first, LEAD_II)
        return columns

    def channels(self, signal: np.ndarray) -> np.ndarray:
        """Put samples x leads into the engine's channels."""
        channels = np.zeros((len(signal), self.width))
        channels[:, self.columns] = signal
        return channels

    def view(self, heart: Heart, qrs: np.ndarray) -> Heart:
        """Return a built-in heart as these leads would see it, to lend them its abnormal waves.

        A lead with a standard name has its usual direction. Any other gets the direction in
        which the heart's QRS looks most like the lead's own, `qrs`, and the same size.
        """
        dipole = heart.complexes["normal"].qrs[:, DIPOLE]
        own = qrs[np.linspace(0, len(qrs) - 1, len(dipole)).round().astype(int)]
        own, power = own - own[0], dipole.T @ dipole
        vectors = np.linalg.solve(power + _RIDGE * np.trace(power) * np.eye(3), dipole.T @ own)
        vectors *= np.ptp(own, axis=0) / (np.ptp(dipole @ vectors, axis=0) + 1e-12)

        usual = np.hstack([twelve_from_eight(heart.field[:, LEADS]), heart.field[:, DIPOLE]])
        known = dict(zip((*STANDARD, *FRANK), usual.T, strict=True))
        known["MLII"] = known["II"]
        if named := [k for k, name in enumerate(self.names) if name in known]:
            vectors[:, named] = np.transpose([known[self.names[k]] for k in named])
            if not self.calibrated:
                vectors[:, named] *= np.ptp(own[:, named]) / np.ptp(dipole @ vectors[:, named])
        seen = self.channels(vectors)
        complexes = {
            kind: replace(beat, qrs=beat.qrs[:, DIPOLE] @ seen, st_t=beat.st_t[:, DIPOLE] @ seen)
            for kind, beat in heart.complexes.items()
        }
        p_waves = {
            kind: replace(wave, table=wave.table[:, DIPOLE] @ seen)
            for kind, wave in heart.p_waves.items()
        }
        return Heart(complexes, p_waves, heart.pr_s, seen)

    def check(self, settings: Settings) -> None:
        """Refuse settings that these leads cannot show."""
        for need, names in _NEEDS.items():
            for name in names:
                if getattr(settings, name) != FIELDS[name].default:
                    raise self.lacks(need, f"Switch {name} off, since it needs them")
        if settings.mains_mv:
            self.require_mv("mains_mv")
        if settings.rhythm in CALIBRATIONS:
            self.require_mv(f"the {settings.rhythm} signal")

    def lacks(self, need: str, advice: str) -> EcgError:
        """Return the error for a use of dipoles or electrodes."""
        return EcgError(
            f"The templates of {self.source!r} have {describe(self)}, which give no {need}. "
            f"{advice}, or build the templates from a 12-lead or Frank recording in mV."
        )

    def require_mv(self, purpose: str) -> None:
        """Refuse a use that needs a known scale, if there is none."""
        if not self.calibrated:
            raise EcgError(
                f"The templates of {self.source!r} are uncalibrated, and {purpose} needs mV. "
                "Read the recording with its units, and build them again."
            )


def describe(own: OwnLeads | None) -> str:
    """Word the leads of a source."""
    if own is None:
        return "the 12 standard leads"
    names = own.names
    kind = f"{'' if own.calibrated else 'uncalibrated '}lead{'s' * (len(names) > 1)}"
    return f"the {kind} {', '.join(names)}"
