"""The HTML report of a study, and its figures."""

from .study_page import FIGURE_FILES, write_design_figures, write_report

__all__ = ["FIGURE_FILES", "write_design_figures", "write_report"]
