"""The types of the notebook's parameters, by names that `papermill --help-notebook` can parse."""

from typing import Literal

Grouping = Literal["auto", "dataset", "folder", "diagnosis", "rhythm", "none"]
Kind = Literal["ecg", "intervals", "beats"] | None
OptionalText = str | None
