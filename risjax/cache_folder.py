"""Where the command line keeps compiled programs. Free of JAX, which must not have started."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from risjax.errors import remark

is_command = False
"""Whether a command runs in its own process. A script's own functions could change unseen."""
programs: Path | None = None


@contextmanager
def keeping_programs() -> Iterator[None]:
    """For one command: where JAX's variables say, or else in the user's cache folder."""
    import platformdirs  # which the kernels can do without

    global is_command, programs
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "1").lower() in ("1", "true", "on", "yes"):
        given = os.environ.get("JAX_COMPILATION_CACHE_DIR", "").removeprefix("file://")
        programs = platformdirs.user_cache_path("risjax") / "jax"
        if "://" in given:
            remark(f"JAX_COMPILATION_CACHE_DIR is no local folder; programs are kept in {programs}")
        elif given:
            programs = Path(os.path.expanduser(given))
    # A program that came out of JAX's own cache is saved without its machine code.
    os.environ["JAX_ENABLE_COMPILATION_CACHE"], is_command = "false", True
    try:
        yield
    finally:
        is_command, programs = False, None
