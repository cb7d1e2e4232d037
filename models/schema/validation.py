"""What `hertzguard validate` sweeps."""

from pydantic import Field

from .base import Positive, Section


class ValidateSection(Section):
    """[validate]"""

    tolerance_hz: Positive = Field(0.01, description="largest frequency error that counts as agreement")
