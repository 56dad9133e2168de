"""Settings for a process of our own. The Python API changes none of these, as its process is the user's."""

import atexit
import gc
import os
import sys
import warnings

from cpuedsl.places import cache_folder


def tune_libraries() -> None:
    """Must come before numpy or JAX is imported."""
    settings = {"OPENBLAS_NUM_THREADS": "1", "JAX_PLATFORMS": "cpu", "TF_CPP_MIN_LOG_LEVEL": "3"}
    if folder := cache_folder("jax"):
        settings |= {"JAX_COMPILATION_CACHE_DIR": str(folder), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    if folder := cache_folder("numba"):
        settings["NUMBA_CACHE_DIR"] = str(folder)
    for name, value in settings.items():
        os.environ.setdefault(name, value)
    warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")


def tune() -> None:
    tune_libraries()
    # The libraries make many lasting objects, and searching them for garbage, now or at exit, only costs time.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # or a pipe on Windows is in a code page that lacks most scripts
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
