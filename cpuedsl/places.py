"""Where the package finds its bundled files and keeps its cache."""

import os
from pathlib import Path

import platformdirs


def bundled(name: str) -> Path:
    """`grammar` or `specs`: inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "bundled" / name
    return installed if installed.exists() else package.parent / name


def cache_folder(name: str) -> Path | None:
    """A folder for compiled code, or None where none can be written: a cache only ever saves time."""
    folder = Path(os.environ.get("CPUEDSL_CACHE") or platformdirs.user_cache_dir("cpuedsl", appauthor=False)) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
