"""The `cpuedsl` command."""

from cpuedsl.cli.app import main

__all__ = ["main"]
