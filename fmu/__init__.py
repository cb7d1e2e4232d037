"""The plant and the controller as native FMUs."""
