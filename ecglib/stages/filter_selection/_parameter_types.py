"""The types of the notebook's parameters, by names that `papermill --help-notebook` can parse."""

from typing import Annotated

from pydantic import Field

from ecglib.filters import FilterSpec

Filters = Annotated[dict[str, FilterSpec], Field(min_length=1)]
Seconds = Annotated[float, Field(ge=5)]
Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
Edges = Annotated[list[Annotated[float, Field(gt=0.5)]], Field(min_length=1)]
Orders = Annotated[list[Annotated[int, Field(ge=1, le=80)]], Field(min_length=1)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
