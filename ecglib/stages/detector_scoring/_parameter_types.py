"""The types of the notebook's parameters, by names that `papermill --help-notebook` can parse."""

from typing import Annotated

from pydantic import Field

Window = Annotated[float, Field(gt=0)]
Start = Annotated[float, Field(ge=0)]
