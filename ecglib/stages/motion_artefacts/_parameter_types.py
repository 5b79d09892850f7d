"""The types of the notebook's parameters, by names that `papermill --help-notebook` can parse."""

from typing import Annotated, Literal

from pydantic import Field

NoiseName = Literal["em", "ma", "bw", "synthetic_em", "synthetic_ma", "synthetic_bw"]
ChannelIndex = Annotated[int, Field(ge=0)]
Levels = Annotated[list[float], Field(min_length=1)]
SnrDefinition = Literal["rms", "pyysing", "nst"]
Schedule = Literal["nst"]
Duration = Annotated[float, Field(ge=5)]
Percent = Annotated[float, Field(gt=0, le=100)]
Count = Annotated[int, Field(ge=1)]
Sync = Literal["auto", "heel_drop", "cross_correlation"]
Delay = Annotated[float, Field(gt=0)]
Lag = Annotated[float, Field(ge=0, le=1000)]
Memory = Annotated[float, Field(ge=1)]
Step = Annotated[float, Field(gt=0, lt=2)]
