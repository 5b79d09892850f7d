"""Tables that sum up the inertial-sensor study over recordings."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from ecglib._arrays import ratio
from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.beats import HEAVY_ARTEFACT_DB, USABLE, rates
from ecglib.errors import EcgError
from ecglib.stages.motion_artefacts.movement._cancellation_scores import BEFORE, Strip
from ecglib.stages.motion_artefacts.movement._per_record import ALL, SITE, UNRELATED, MovementResult
from ecglib.stages.motion_artefacts.noise_stress._cohort import roc_area

_ENERGIES = ["heart", "before", "after", "true_heart", "true_before", "true_after"]
_STRENGTHS = ["r", "lagged_r", "coherence"]


@checked
@brief
class MovementStudy:
    """The results of `analyse_movement` for one or more recordings, as tables.

    Decibels are worked out for each recording, movement and lead, and then averaged, so that
    recordings in different units can stand together.

    Parameters
    ----------
    results
        One `MovementResult` per recording, or a mapping to them.

    Attributes
    ----------
    records
        The names of the recordings.
    simulated
        Whether any recording is simulated.
    has_truth
        Whether the clean ECG of every recording is known. If not, SNRs are estimates.
    """

    def __init__(self, results: Iterable[MovementResult] | Mapping[str, MovementResult]) -> None:
        self._results = list(results.values() if isinstance(results, Mapping) else results)
        if not self._results:
            raise EcgError("There are no results to sum up. Run analyse_movement first.")
        self.records = [result.record for result in self._results]
        self.simulated = any(result.simulated for result in self._results)
        self.has_truth = all(one.powers["true_before"].notna().all() for one in self._results)

    def _title(self) -> str:
        return "SNR gained by cancelling (dB)"

    def _rows(self) -> list[tuple[object, ...]]:
        gains = self.gains().groupby("movement", sort=False)["gain_db"]
        return [("", "NLMS", "RLS"), *((name, *values) for name, values in gains)]

    def _gather(self, name: str) -> pd.DataFrame:
        tables = [getattr(result, name) for result in self._results]
        table = pd.concat(tables, keys=self.records, names=["record", None])
        return table.reset_index("record").reset_index(drop=True)

    def delays(self) -> pd.DataFrame:
        """Return how each sensor was put on the ECG's clock."""
        return self._gather("delays")

    def movements(self) -> pd.DataFrame:
        """Return the movements that were analysed."""
        return self._gather("movements")

    def correlations(self) -> pd.DataFrame:
        """Return `correlate_sensors` for every recording."""
        return self._gather("correlations")

    def correlation_table(self) -> pd.DataFrame:
        """Lay out Pearson's r of the first recording as Pyysing's table 5 does.

        There is a row per channel and a column per movement. Each cell lists the first three leads.
        """
        table = self._results[0].correlations
        table = table[table["lead"].isin(table["lead"].unique()[:3])]
        text = table["r"].map(lambda r: "–" if np.isnan(r) else f"{r:+.2f}".replace("-", "−"))
        cells = text.groupby([table["channel"], table["movement"]]).agg(" ".join).unstack()
        cells = cells.loc[table["channel"].unique(), table["movement"].unique()]
        return cells.rename_axis(index="Sensor channel", columns=None).reset_index()

    def strongest(self) -> pd.DataFrame:
        """Return the channel with the largest lagged r for each recording, movement and lead."""
        table = self.correlations()
        strength = table["lagged_r"].abs().fillna(0)
        keys = [table[key] for key in ("record", "movement", "lead")]
        return table.loc[strength.groupby(keys, sort=False).idxmax()].reset_index(drop=True)

    def coupling(self, by: str | Sequence[str]) -> pd.DataFrame:
        """Return the mean absolute `r` and `lagged_r`, and the mean `coherence`, by any columns."""
        keys = [by] if isinstance(by, str) else list(by)
        table = self.correlations()
        table[_STRENGTHS] = table[_STRENGTHS].abs()
        return table.groupby(keys, sort=False)[_STRENGTHS].mean().reset_index()

    def snr(self) -> pd.DataFrame:
        """Return the SNR before cancelling and the gain, in dB, for every trial, movement and lead.

        `estimated_gain_db` never uses the clean ECG; `gain_db` does if `has_truth`.
        """
        table, prefix = self._gather("powers"), "true_" if self.has_truth else ""
        return table.drop(columns=_ENERGIES).assign(
            before_db=_decibels(table[f"{prefix}heart"], table[f"{prefix}before"]),
            gain_db=_decibels(table[f"{prefix}before"], table[f"{prefix}after"]),
            estimated_gain_db=_decibels(table["before"], table["after"]),
        )

    def gains(self) -> pd.DataFrame:
        """Return the SNR gained by movement and canceller, beside that with unrelated sensors."""
        snr, keys = self.snr(), ["movement", "canceller"]
        real, control = (
            snr[snr["references"] == given].groupby(keys, sort=False) for given in (ALL, UNRELATED)
        )
        table = real[["before_db", "gain_db", "estimated_gain_db"]].mean()
        table = table.assign(
            lowest_gain_db=real["gain_db"].min(),
            highest_gain_db=real["gain_db"].max(),
            control_gain_db=control["gain_db"].mean(),
        )
        return table.loc[snr["movement"].unique()].reset_index()

    def sites(self) -> pd.DataFrame:
        """Rank the sensor sites by the SNR gained with each alone, and then by correlation."""
        snr = self.snr()
        gain = snr[snr["references"] == SITE].groupby("site")["gain_db"].mean()
        channels = self.correlations().groupby("site")["channel"].nunique().rename("channels")
        table = self.coupling("site").join(gain, on="site").join(channels, on="site")
        table = table.sort_values(["gain_db", "lagged_r"], ascending=False, kind="stable")
        return table.assign(rank=np.arange(1, len(table) + 1)).reset_index(drop=True)

    def detection(self) -> pd.DataFrame:
        """Return detection during movement, by detector and canceller (``none`` is before).

        Se, PPV and F1 are pooled over the labelled recordings and their leads, and NaN if there
        are none. `found` and the mean `quality` need no labels.
        """
        rows = self._gather("detection")
        groups = rows.groupby(["detector", "canceller"], sort=False)
        table = groups[["found", "tp", "fp", "fn"]].sum(min_count=1)
        table = table.assign(
            **rates(table["tp"], table["fp"], table["fn"]), quality=groups["quality"].mean()
        )
        return table.loc[rows["detector"].unique()].reset_index()

    def errors(self) -> pd.DataFrame:
        """Return the `beats`, missed (`fn`) and false (`fp`), as Pyysing's table 8 does.

        There is a row per detector, canceller, movement and lead, summed over the labelled
        recordings. It is empty if there are none.
        """
        keys, counts = ["detector", "canceller", "movement", "lead"], ["tp", "fp", "fn"]
        sums = self._gather("errors").dropna(subset=counts).groupby(keys, sort=False)[counts].sum()
        return sums.assign(beats=sums["tp"] + sums["fn"]).astype(int).reset_index()

    def errors_by_record(self, detector: str) -> pd.Series:
        """Return a detector's missed and false beats during movement, by labelled recording."""
        rows = self._gather("detection").dropna(subset="tp")
        rows = rows[(rows["detector"] == detector) & (rows["canceller"] == BEFORE)]
        return (rows["fp"] + rows["fn"]).groupby(rows["record"]).sum()

    def rating(self) -> pd.DataFrame:
        """Count the 5 s windows that the quality index rates poor, with and without the sensors.

        There is a row per `kind` of window that is known: ``all``; ``heavy`` and ``light``, whose
        true SNR is under and from 5 dB; and ``clean``, the ECG without artefact while the sensors
        move. The counts are `windows`, and the poor ones `alone`, `with_sensors` and
        `with_unrelated` sensors. The sensors of ``clean`` are unrelated already.
        """
        windows = self._gather("windows")
        columns = ["quality", "with_sensors", "with_unrelated"]
        kinds = {"all": windows[columns]}
        if self.has_truth:
            heavy = windows["true_snr_db"] < HEAVY_ARTEFACT_DB
            kinds |= {"heavy": kinds["all"][heavy], "light": kinds["all"][~heavy]}
            kinds["clean"] = windows[["clean_quality", "clean_with_sensors", "clean_with_sensors"]]
        return pd.DataFrame(
            [(kind, len(own), *(own < USABLE).sum()) for kind, own in kinds.items()],
            columns=["kind", "windows", "alone", *columns[1:]],
        )

    def error_prediction(self) -> pd.DataFrame:
        """Return the area under the ROC curve with which quality tells a window with an error.

        There is a row per detector, with the area of the index `alone` and `with_sensors`.
        """
        windows, rows = self._gather("windows"), []
        for column in (name for name in windows if name.startswith("errors:")):
            own = windows.dropna(subset=column)
            wrong = own[column].to_numpy() > 0
            areas = [
                roc_area(own[index].to_numpy(), wrong) for index in ("quality", "with_sensors")
            ]
            rows.append((column.removeprefix("errors:"), wrong.sum(), *areas))
        return pd.DataFrame(
            rows, columns=["detector", "windows_with_errors", "alone", "with_sensors"]
        )

    def distortion(self) -> pd.DataFrame:
        """Return the RMS change of clean ECG in percent: the mean and the worst of the leads.

        The stretch ``rest`` lies between the movements, where the sensors are still. ``unrelated``
        is the whole artefact-free ECG, cancelled with the moving sensors, and exists only for
        simulated recordings.
        """
        table = self._gather("distortion")
        table["percent"] = 100 * np.sqrt(ratio(table["change"], table["ecg"]))
        keys = ["stretch", "canceller"]
        seconds = table.drop_duplicates(["record", *keys]).groupby(keys)["seconds"].sum()
        percent = table.groupby(keys, sort=False)["percent"]
        summary = percent.agg(mean_percent="mean", worst_percent="max")
        return summary.assign(seconds=seconds).reset_index()

    def strip(self) -> Strip:
        """Return an example from the first recording."""
        return self._results[0].strip


def _decibels(top: pd.Series, bottom: pd.Series) -> np.ndarray:
    share = ratio(top, bottom)
    return 10 * np.log10(np.where(share > 0, share, np.nan))
