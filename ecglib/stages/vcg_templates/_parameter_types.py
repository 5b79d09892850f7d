"""The types of the notebook's parameters, by names that `papermill --help-notebook` can parse."""

from typing import Annotated, Literal

from pydantic import Field

Transform = Literal["auto", "frank", "kors", "inverse_dower", "fitted", "none"]
HighpassHz = Annotated[float, Field(ge=0, le=10)]
SmoothingMs = Annotated[float, Field(ge=0, le=200)]
Levels = Annotated[int, Field(ge=1, le=100)]
LevelSize = Annotated[int, Field(ge=3)]
Percent = Annotated[float, Field(ge=1)]
