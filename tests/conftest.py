import os
import tempfile
from importlib.metadata import version

import pytest
from hypothesis import HealthCheck, settings
from jaxtyping import install_import_hook

# Set before JAX is imported, and inherited by the processes that tests start. The tests are
# nearly all compilation, so they share compiled code within a run.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # the workers share any GPU
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.3"
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory()
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name

# Every annotation that states a shape is checked in every call that a test makes.
install_import_hook("risjax", "shape_checks.with_shapes_checked")

# Unoptimised machine code compiles in half the time. Set XLA_FLAGS, even to nothing, to test the
# optimised code; the wheel check always runs it.
if "XLA_FLAGS" not in os.environ:
    older = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
    os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0" + older

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=[None, pytest.param("accelerator", marks=pytest.mark.slow)])
def each_style(request):
    """The code for the device at hand, and then the code that a GPU or TPU gets."""
    from risjax.compute.styles import written_for

    with written_for(request.param):
        yield


def pytest_collection_modifyitems(items):
    """The readers' quick tests go last, so that both workers finish together."""
    items.sort(key=lambda item: item.path.parent.name in ("files", "plans"))
