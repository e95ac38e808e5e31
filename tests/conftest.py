import gc
import os
import tempfile
from importlib.metadata import entry_points, version
from importlib.util import find_spec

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

# On a CPU, unoptimised machine code compiles in half the time. The flag would reach a GPU's
# compiler too. Set XLA_FLAGS, even to nothing, to test the optimised code.
_has_accelerator = bool(entry_points(group="jax_plugins") or find_spec("libtpu"))
if "XLA_FLAGS" not in os.environ and (not _has_accelerator or os.getenv("JAX_PLATFORMS") == "cpu"):
    older = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
    os.environ["XLA_FLAGS"] = (
        "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
        "--xla_cpu_parallel_codegen_split_count=1" + older
    )


# Tracing makes millions of lasting objects, and notes the Python stack of each operation.
gc.set_threshold(200_000, 20, 20)
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=[None, False], ids=["at hand", "accelerator"])
def each_branch(request):
    """The code for the device at hand, and then the code that a GPU or TPU gets."""
    from risjax.compute.cpu import for_cpu

    with for_cpu(request.param):
        yield


def pytest_collection_modifyitems(items):
    """The readers' quick tests go last, so that both workers finish together."""
    items.sort(key=lambda item: item.path.parent.name in ("files", "floorplans"))
