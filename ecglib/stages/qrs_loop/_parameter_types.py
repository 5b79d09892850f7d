"""The types of the notebook's parameters, by names that `papermill --help-notebook` can parse."""

from typing import Annotated, Literal

from pydantic import Field

Transform = Literal["auto", "frank", "kors", "inverse_dower"]
Methods = Annotated[list[Literal["default", "kijonka2024"]], Field(min_length=1)]
ShiftMs = Annotated[float, Field(ge=0, le=50)]
Passes = Annotated[int, Field(ge=0, le=100)]
