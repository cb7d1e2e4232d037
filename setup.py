"""Finds the subpackages, which pyproject.toml cannot do for folders that lie outside their package."""

from setuptools import find_packages, setup

FOLDERS = ("models", "controller", "fmu", "cosim")

setup(
    packages=[
        f"hertzguard.{package}"
        for package in find_packages(include=[name + rest for name in FOLDERS for rest in ("", ".*")])
    ]
)
