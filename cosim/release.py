"""The version of Hertzguard."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version


@cache
def release() -> str:
    """The installed version."""
    try:
        return version("hertzguard")
    except PackageNotFoundError:
        return "unknown"
