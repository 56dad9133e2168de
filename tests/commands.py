"""The command, run in this process in a folder with a small simulated logbook."""

from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from cpuedsl.cli.app import app

HEAD = 'data "sets.csv"\n\ncatch fish\neffort hooks / 1000\ntime year\n'
GLM = HEAD + "\nmodel {\n  family poisson\n  fixed year\n}\n"


def logbook(rows=400, seed=3):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "year": 2001 + np.arange(rows) % 4,
            "lon": (rng.integers(170, 190, rows) + 180.5) % 360 - 180,
            "lat": rng.integers(20, 32, rows) + 0.5,
            "sst": rng.uniform(14, 26, rows).round(1),
            "gear": rng.choice(["deep", "shallow"], rows),
            "hooks": rng.integers(8, 30, rows) * 100,
        }
    )
    level = 0.8 - 0.2 * (frame.year - 2001) + 0.6 * np.sin(frame.lon % 360 / 3) + 0.4 * np.cos(frame.sst / 2)
    frame["fish"] = rng.poisson(np.exp(level) * frame.hooks / 1000)
    return frame


def write(name, content):
    path = Path(name)
    path.write_bytes(content.encode() if isinstance(content, str) else content.to_csv(index=False).encode())
    return path


def command(*words, status=0):
    done = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def contents(folder="."):
    paths = Path(folder).rglob("*")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths if path.is_file()}
