"""The tests share the command's settings, and so its cache of compiled code."""

from cpuedsl.cli.process import tune_libraries

tune_libraries()
