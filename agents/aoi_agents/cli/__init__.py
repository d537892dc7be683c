"""The ``aoi-gym`` command."""

from aoi_agents.cli.entry import main

__all__ = ["main"]
