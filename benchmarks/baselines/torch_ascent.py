"""Ascent on the sum rate of two users in PyTorch: autograd and Adam, batched over drops.

Zero-forcing is in closed form, so no precoder is ever built. Whatever no step changes is folded
into the channels first, and all phases are one tensor, for one sine, cosine and fused update.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

RADIANS, BETAS, EPSILON = 0.5, (0.8, 0.95), 1e-16  # as in `optimize_beams`
CHUNK = 2048  # the cost of each call outweighs the cache: smaller chunks are slower


class Drops(NamedTuple):
    """For D drops, E elements of all panels together, and A antennas in two sub-arrays.

    The panels' channels are real, since small real products are faster than complex ones.
    """

    direct: Tensor  # [D, 2, A]
    to_panel: Tensor  # [D, E, 2 A], real and imaginary parts in turns
    transposed: Tensor  # the same, stored as [D, 2 A, E]
    from_panel: Tensor  # [D, 4, E], the real rows and then the imaginary ones
    turned: Tensor  # the same for j times that channel
    unserved: Tensor  # [D, 2]
    phases: Tensor  # [D, E + A]


class Product(torch.autograd.Function):
    """`rows @ matrix` for a constant matrix, which each pass reads in its fastest layout."""

    @staticmethod
    def forward(context: Any, rows: Tensor, matrix: Tensor, transposed: Tensor) -> Tensor:
        context.matrix = matrix
        return (transposed @ rows.mT).mT.contiguous()

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor, None, None]:
        return (context.matrix @ slope.contiguous().mT).mT.contiguous(), None, None


def prepare(channels: tuple, beams: tuple, snr_db: float) -> Drops:
    """From batches of `Channels` and `Beams`, with the switches and the power folded in."""
    direct, to_panel, from_panel = (torch.from_numpy(np.array(x)) for x in channels)
    panels, analog, panels_on, chains_on, routes = (torch.from_numpy(np.array(x)) for x in beams)
    size, served = analog.shape[-1], (routes >= 0)[..., None]
    feed = chains_on.repeat_interleave(size, 1)[:, None] * (10 ** (snr_db / 10) / 2 / size) ** 0.5
    inward = torch.view_as_real(to_panel.flatten(1, 2) * feed).flatten(2)
    onward = (from_panel * panels_on[..., None, None]).transpose(1, 2).flatten(2) * served
    return Drops(
        direct * feed * served,
        inward,
        inward.mT.contiguous(),
        torch.cat([onward.real, onward.imag], 1),
        torch.cat([-onward.imag, onward.real], 1),
        (routes < 0).float(),
        torch.cat([panels.flatten(1), analog.flatten(1)], 1),
    )


def sum_rates(drops: Drops, phases: Tensor) -> Tensor:
    sizes = drops.from_panel.shape[-1], drops.direct.shape[-1]
    cos, analog_cos = phases.cos()[:, None].split(sizes, -1)
    sin, analog_sin = phases.sin()[:, None].split(sizes, -1)
    reflected = torch.addcmul(drops.from_panel * cos, drops.turned, sin)
    parts = Product.apply(reflected, drops.to_panel, drops.transposed)
    by_real, by_imaginary = torch.view_as_complex(parts.unflatten(-1, (-1, 2))).split(2, 1)
    seen = drops.direct + torch.add(by_real, by_imaginary, alpha=1j)
    fed = seen * torch.complex(analog_cos, analog_sin)
    return zero_forced(fed.unflatten(-1, (2, -1)).sum(-1), drops.unserved)


def zero_forced(effective: Tensor, unserved: Tensor) -> Tensor:
    """The sum rate, where each user's SNR is |det W|² over the other row's squared norm."""
    # An unserved user's row and column are zero; a one between them leaves the other user alone.
    effective = effective + torch.diag_embed(unserved)
    a, b, c, d = effective.flatten(1).unbind(1)
    volume = torch.view_as_real(a * d - b * c).square().sum(1, keepdim=True)
    norms = torch.view_as_real(effective).square().sum((2, 3)) + 1e-30
    return (torch.log1p(volume / norms) * (1 - unserved).flip(1)).sum(1) / math.log(2)


def climb(drops: Drops, steps: int) -> Tensor:
    """The best sum rate that each drop met."""
    phases, best = drops.phases.clone().requires_grad_(), torch.zeros(len(drops.phases))
    adam = torch.optim.Adam([phases], betas=BETAS, eps=EPSILON, maximize=True, fused=True)
    for step in range(steps):
        rates = sum_rates(drops, phases)
        best = torch.fmax(best, rates.detach())
        (phases.grad,) = torch.autograd.grad(rates.sum(), phases)
        adam.param_groups[0]["lr"] = RADIANS * (1 + math.cos(math.pi * step / steps)) / 2
        adam.step()
    return torch.fmax(best, sum_rates(drops, phases.detach()))


def in_chunks(drops: Drops, steps: int, size: int = CHUNK) -> np.ndarray:
    chunks = zip(*(x.split(size) for x in drops), strict=True)
    return torch.cat([climb(Drops(*chunk), steps) for chunk in chunks]).numpy()
