"""The types of the notebook's parameters, by names that `papermill --help-notebook` can parse."""

from typing import Annotated, TypeVar

from pydantic import Field

_Item = TypeVar("_Item")

NonEmptyList = Annotated[list[_Item], Field(min_length=1)]
