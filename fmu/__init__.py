"""The plant and the controller as native FMUs."""

from .export import export_controller, export_plant, export_system

__all__ = ["export_controller", "export_plant", "export_system"]
