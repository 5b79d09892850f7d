"""The types of the notebook's parameters, by names that `papermill --help-notebook` can parse."""

from typing import Annotated

from pydantic import Field

HeartRates = Annotated[
    list[Annotated[float, Field(ge=20, le=300)]], Field(min_length=1, max_length=8)
]
