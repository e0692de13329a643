"""Makes `pip install` of the repository's root build the client in clients/python."""

import os

from hatchling.build import build_sdist, build_wheel

__all__ = ["build_sdist", "build_wheel"]

# pip starts a process for each step, and hatchling builds the folder that it is in.
os.chdir("clients/python")
