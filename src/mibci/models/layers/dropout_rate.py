"""The type of a dropout setting."""

from typing import Annotated

from pydantic import Field

DropoutRate = Annotated[float, Field(ge=0, lt=1)]
