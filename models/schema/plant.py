"""Which FMU is the plant, and which library steps it."""

from typing import Literal

from pydantic import Field

from .base import Section


class PlantSection(Section):
    """[plant]"""

    backend: Literal["fmpy", "pyfmi"] = Field("fmpy", description="the library that steps the FMU")
