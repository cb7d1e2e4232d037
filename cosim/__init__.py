"""The co-simulation loop, the studies built on it, and their reports."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .judging.comparison import compare
    from .judging.criterion import Criterion
    from .judging.result import Result
    from .report.comparison import Comparison, compare_studies
    from .report.design_report import DesignReport, design
    from .report.run_report import Report, run
    from .simulation import simulate
    from .sizing import Sizing, size

__all__ = [
    "Comparison",
    "Criterion",
    "DesignReport",
    "Report",
    "Result",
    "Sizing",
    "compare",
    "compare_studies",
    "design",
    "run",
    "simulate",
    "size",
]

# Each name loads on its first use, so that `hertzguard --help` does not wait for NumPy and SciPy.
_HOMES = {
    ".judging.comparison": ("compare",),
    ".judging.criterion": ("Criterion",),
    ".judging.result": ("Result",),
    ".report.comparison": ("Comparison", "compare_studies"),
    ".report.design_report": ("DesignReport", "design"),
    ".report.run_report": ("Report", "run"),
    ".simulation": ("simulate",),
    ".sizing": ("Sizing", "size"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(home, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
