"""The plant and the controller as native FMUs."""

from .export import export_plant

__all__ = ["export_plant"]
