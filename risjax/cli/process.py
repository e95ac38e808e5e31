"""JAX's settings for a process that runs one command and ends. A running script keeps its own."""

import atexit
import gc
import os
import sys

import platformdirs

_CACHE_BYTES = 2**29


def prepare_process() -> None:
    if "jax" in sys.modules:
        return
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = platformdirs.user_cache_path("risjax") / "compiled"
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_CACHE_BYTES))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # only profilers read them
    gc.set_threshold(200_000, 20, 20)  # importing and tracing make millions of lasting objects
    atexit.register(gc.freeze)  # or Python searches them all for cycles on its way out
