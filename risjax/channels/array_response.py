"""The response of a planar array to a plane wave (equations 8 and 9).

A direction enters only through its two cosines along the array's axes. For an array in the
xy-plane they are sin θ cos φ and sin θ sin φ. Channels, codebooks and pointing all take it here.
"""

from typing import Any

import numpy as np

from risjax.settings import Shape


def steering(indices: Any, spacing: Any, cosines: Any) -> Any:
    """[..., elements] the phases of the array response a = exp(j · phases), in radians.

    Element (m₁, m₂) has 2π (d/λ)(m₁ cos₁ + m₂ cos₂), for `indices` [2, elements], a `spacing` d/λ
    for both axes or for each, and `cosines` [..., 2]. NumPy's arrays give NumPy's, so that a
    codebook stays a constant.
    """
    steps = (2 * np.pi * np.reshape(spacing, (-1, 1)) * indices).astype(cosines.dtype)
    first, second = steps.reshape(2, *(1,) * (cosines.ndim - 1), -1)
    return cosines[..., :1] * first + cosines[..., 1:] * second


def element_indices(shape: Shape) -> np.ndarray:
    """[2, elements]: both indices of each element, the second running fastest."""
    return np.indices(shape).reshape(2, -1)
