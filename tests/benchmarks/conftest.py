"""Benchmarks of whole processes, on Linux or macOS: `pytest tests/benchmarks`. Run them on an idle machine.

Those against other packages need the reference cases, in the folder that CPUEDSL_REFERENCE names.
"""

import os
import shutil
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

LINES = []
# The command chooses its own settings, and an installed package has its bytecode.
NOT_INHERITED = ("JAX_", "NUMBA_", "OPENBLAS_NUM", "PYTHONDONTWRITEBYTECODE")
# A child's peak memory starts from its parent's, so this small process stands between pytest and the command.
BETWEEN = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=2).pid, 0)
print(usage.ru_maxrss)
sys.exit(status > 0)
"""


@dataclass
class Cost:
    seconds: float
    gigabytes: float
    finished: bool = True

    def __str__(self):
        return (
            f"{self.seconds:.2f} s, {self.gigabytes:.2f} GB" if self.finished else f"stopped after {self.seconds:.0f} s"
        )


def measure(command, limit=None, **environment):
    """The wall time of a process, and its peak memory or that of its largest child."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(NOT_INHERITED)}
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-S", "-c", BETWEEN, *map(str, command)],
        env=inherited | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    timer = threading.Timer(limit or 86_400, os.killpg, (process.pid, 9))
    timer.start()
    try:
        peak, said = process.communicate()
    finally:
        timer.cancel()
    seconds = time.perf_counter() - start
    if limit and seconds >= limit:
        return Cost(seconds, 0, False)
    assert process.returncode == 0, said
    return Cost(seconds, int(peak) * (1e-9 if sys.platform == "darwin" else 1024e-9))


@pytest.fixture
def process():
    return measure


@pytest.fixture
def cpuedsl(tmp_path):
    """Measures a run, whose results are then in `tmp_path / "out"`. With more rounds, the median is returned."""

    def run(spec, report=False, rounds=1, **environment):
        command = [
            sys.executable,
            "-m",
            "cpuedsl",
            "run",
            spec,
            "--out",
            tmp_path / "out",
            *["--no-report"] * (not report),
        ]
        costs = []
        for _ in range(rounds):
            shutil.rmtree(tmp_path / "out", ignore_errors=True)
            costs.append(measure(command, **environment))
        return sorted(costs, key=lambda cost: cost.seconds)[rounds // 2]

    return run


@pytest.fixture
def timed(benchmark):
    """Runs a measurement once under pytest-benchmark, and returns its result."""
    return lambda function: benchmark.pedantic(function, rounds=1)


@pytest.fixture
def record(benchmark):
    def add(what, text):
        benchmark.extra_info[what] = str(text)
        LINES.append(f"{what:42} {text}")

    return add


@pytest.fixture
def reference():
    folder = Path(os.environ.get("CPUEDSL_REFERENCE", Path(__file__).parents[3] / "shared"))
    if not (folder / "cases").is_dir():
        pytest.skip("the reference cases are not here: set CPUEDSL_REFERENCE")
    return folder


def pytest_terminal_summary(terminalreporter):
    if LINES:
        terminalreporter.section("results")
        terminalreporter.write_line("\n".join(LINES))
