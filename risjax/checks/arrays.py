"""Rules for arrays and pytrees. chex holds them to the shapes that jaxtyping's annotations state.

Shapes and dtypes are known under `jit`. Values are checked whenever they are concrete.
"""

from functools import cache, lru_cache
from typing import Annotated, Any, TypeVar

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray, Real

from risjax import limits
from risjax.checks.values import instance, refuse
from risjax.errors import InputError

Tree = TypeVar("Tree")
Sizes = dict[str, int]
"""The lengths of the axes that were met so far, by their letters."""


def concrete(array: Any) -> np.ndarray | None:
    """The values of an array, unless `jit`, `vmap` or another host hides them."""
    if isinstance(array, jax.core.Tracer):
        array = array.to_concrete_value()
    if array is None or not getattr(array, "is_fully_addressable", True):
        return None
    return np.asarray(array)


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def on_host(**arguments: Any) -> None:
    """For `checked`: the function is no kernel."""
    for name in filter(lambda name: is_traced(arguments[name]), arguments):
        raise InputError(
            f"{name} is traced, but this function runs on the host; "
            "call it outside jit, vmap and grad"
        )


def as_array(name: str, value: Any) -> Any:
    """Lists and numbers as an array. Arrays stay where they are."""
    try:
        is_array = isinstance(value, jax.Array) or type(value) is np.ndarray
        array = value if is_array else (jnp if is_traced(value) else np).asarray(value)
    except (TypeError, ValueError):
        refuse(name, value, "an array of numbers, with rows of equal length")
    if not jnp.issubdtype(array.dtype, jnp.number) and array.dtype != bool:
        refuse(name, value, "a number or an array of numbers")
    return array


def conform(
    name: str,
    value: Any,
    annotation: Any,
    sizes: Sizes | None = None,
    *,
    batch: bool = False,
    shapes: bool = True,
) -> Any:
    """`value` as a finite array that fits an annotation, with more leading axes if `batch`."""
    array = _typed(name, as_array(name, value), annotation.dtype)
    if shapes:
        require_shape(name, array, annotation.dim_str, {} if sizes is None else sizes, batch=batch)
    values = concrete(array) if array.dtype.kind in "fc" else None
    if values is not None and not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    return array


def conform_fields(name: str, tree: Tree, sizes: Sizes | None = None, **options: bool) -> Tree:
    """`conform` for each field of a named tuple or pytree, with one length for each letter."""
    sizes, changed = {} if sizes is None else sizes, {}
    kind: Any = type(tree)
    for field, annotation in _array_fields(kind).items():
        old = getattr(tree, field)
        if (new := conform(f"{name}.{field}", old, annotation, sizes, **options)) is not old:
            changed[field] = new
    replace: Any = getattr(tree, "_replace", None) or getattr(tree, "replace", None)
    return replace(**changed) if changed else tree


def require_shape(name: str, array: Any, axes: str, sizes: Sizes, *, batch: bool = False) -> None:
    """Hold an array to `axes`, such as "K 3", and note the lengths of its letters in `sizes`."""
    letters = axes.split()
    wanted = tuple(int(axis) if axis.isdigit() else sizes.get(axis) for axis in letters)
    if not _has_shape(array.shape, (..., *wanted) if batch else wanted):
        lengths = [axis if n is None else str(n) for axis, n in zip(letters, wanted, strict=True)]
        needs = " = ".join(dict.fromkeys(f"[{', '.join(x)}]" for x in (letters, lengths)))
        mend = "; for a batch, use jax.vmap or map_rooms" * (array.ndim > len(letters))
        raise InputError(
            f"{name} has shape {list(array.shape)}, but needs {needs if letters else 'one number'}"
            + mend
        )
    sizes.update(zip(letters, array.shape[array.ndim - len(letters) :], strict=True))


def require_within(name: str, array: Any, low: float, high: float, unit: str = "") -> None:
    """Refuse concrete values outside [low, high], NaN included."""
    values = concrete(array)
    for value in () if values is None else values[~((values >= low) & (values <= high))]:
        raise InputError(f"{name} is {value:g}, but must be from {low:g} to {high:g}{unit}")


def reals(low: float, high: float, *, axes: str | None = "") -> Any:
    """The rule for one traced number within bounds, or without `axes` for any array of them."""

    def rule(name: str, value: Any) -> Any:
        plain = type(value) in (int, float)  # these stay weakly typed
        if not (plain and low <= value <= high and not axes):
            value = _typed(name, as_array(name, value), Float)
            require_shape(name, value, axes or "", {}, batch=axes is None)
            require_within(name, value, low, high)
        return float(value) if plain else value

    return rule


def batched(kind: type) -> Any:
    """The rule for a named tuple of arrays that may have leading batch axes."""

    def rule(name: str, value: Any) -> Any:
        value = value if isinstance(value, kind) else instance(name, value, kind)
        return conform_fields(name, value, batch=True)

    return rule


def _key(name: str, value: Any) -> Any:
    dtype = getattr(value, "dtype", object)
    raw = dtype == np.uint32 and value.shape[-1:] in ((2,), (4,))
    if not raw and not jnp.issubdtype(dtype, jax.dtypes.prng_key):
        refuse(name, value, "a random key, such as jax.random.key(0)")
    require_shape(name, value, "words" * raw, {})
    return value


Key = Annotated[PRNGKeyArray, _key]
Length = Annotated[ArrayLike, reals(0, limits.SCENE_METRES)]
"""In metres."""
Snr = Annotated[ArrayLike, reals(-np.inf, limits.FLOAT32_DB)]
"""P/N₀ in dB."""
Snrs = Annotated[ArrayLike, reals(-np.inf, limits.FLOAT32_DB, axes=None)]
Sinrs = Annotated[ArrayLike, reals(-200, 200, axes=None)]
"""In dB, for all users or for each."""


def _typed(name: str, array: Array, kind: Any) -> Array:
    """Widened to the `kind` of number that jaxtyping names, where nothing is lost by it."""
    if kind is Complex:
        wide = np.result_type(array.dtype, np.complex64)
    elif array.dtype.kind == "c":
        radians = "; give angle(z) in radians, not z = exp(jσ)" * ("phase" in name)
        raise InputError(f"{name} is complex, but must be real{radians}")
    elif kind is Float:
        wide = array.dtype if _is_float(array.dtype) else np.dtype(np.float32)
    else:
        wide = np.dtype(bool) if kind is Bool else array.dtype
    if kind is Real and array.dtype == bool:
        return array.astype(np.int32)
    return array if array.dtype == wide else array.astype(wide)


@cache
def _is_float(dtype: Any) -> bool:
    return _holds(chex.assert_type, np.zeros((), dtype), float) and dtype.itemsize >= 4


@lru_cache(maxsize=4096)  # a loop asks the same again and again
def _has_shape(shape: tuple[int, ...], wanted: tuple[Any, ...]) -> bool:
    return _holds(chex.assert_shape, jax.ShapeDtypeStruct(shape, bool), wanted)


def _holds(assertion: Any, *arguments: Any) -> bool:
    try:
        assertion(*arguments)
    except AssertionError:
        return False
    return True


@cache
def _array_fields(kind: type) -> dict[str, Any]:
    fields = {
        n: a for base in kind.__mro__ for n, a in getattr(base, "__annotations__", {}).items()
    }
    return {name: a for name, a in fields.items() if hasattr(a, "dim_str")}
