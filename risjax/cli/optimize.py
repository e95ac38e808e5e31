"""`risjax optimize`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import tyro

from risjax import limits
from risjax.cli.options import Command
from risjax.cli.output import print_json, print_table, progress_bar
from risjax.disk import check_writable
from risjax.errors import InputError, blaming, require_range

Stored = Annotated[str | None, tyro.conf.arg(metavar="NAME[:AXES]")]


@dataclass(frozen=True, kw_only=True)
class Optimize(Command):
    """Optimise RIS phases and precoding on your own channels."""

    channels: tyro.conf.Positional[Path]
    """A .npz or .mat file with direct [K, A], to_panel [J, N, A], from_panel [J, K, N], and
    optionally weights [K]. For other names and orders, see --direct."""
    snr_db: float
    """The total transmit power in dB, where the noise has power 1."""
    direct: Stored = None
    """The variable or struct field (data.Hd) with the direct link, and its stored order in the
    letters B (drops), K (users), A (antennas), J (RISs) and N (elements), such as hd:AKB. An axis
    that is left out has length one; without B, it serves every drop. By default the
    variable `direct`, or else no direct link."""
    to_panel: Stored = None
    """The same for the BS-RIS channel."""
    from_panel: Stored = None
    """The same for the RIS-user channel."""
    weights: Annotated[str | None, tyro.conf.arg(metavar="NAME")] = None
    """The variable with the users' weights."""
    conjugate: tuple[Literal["direct", "to-panel", "from-panel"], ...] = ()
    """The channels that are stored as conjugates, as where a paper writes h^H."""
    precoder: Literal["zf", "mmse", "joint"] = "zf"
    """Zero-forcing, regularised zero-forcing, or optimised jointly with the phases."""
    objective: Literal["sum", "weakest"] = "sum"
    """Raise the sum of the weighted rates, or the least of them."""
    subarrays: Annotated[int | None, tyro.conf.arg(metavar="L")] = None
    """Group the antennas, in order, behind this many RF chains. By default each has its own."""
    bits: Annotated[int | None, tyro.conf.arg(metavar="B")] = None
    """The resolution of the RIS phases; continuous by default."""
    rounding: Literal["aware", "after"] = "aware"
    """With --bits: optimise with the rounding in mind, or only round the result."""
    restarts: int = 4
    """Random starts for each drop; the best is kept."""
    steps: int = 400
    """The steps of each gradient ascent."""
    out: Annotated[Path | None, tyro.conf.arg(metavar="FILE")] = None
    """Write the phases, the precoder and the rates to this .npz or .mat file."""

    def run(self) -> None:
        import jax

        from risjax.beamforming.multistart import optimize_channels
        from risjax.files.channels import load_channels, save_phases

        self._check()
        channels, weights = load_channels(
            self.channels,
            direct=self.direct,
            to_panel=self.to_panel,
            from_panel=self.from_panel,
            weights=self.weights,
            conjugate=self.conjugate,
        )
        with progress_bar() as report, blaming(self.channels):
            result = optimize_channels(
                jax.random.key(self.seed),
                channels,
                self.snr_db,
                subarrays=self.subarrays,
                restarts=self.restarts,
                objective=self.objective,
                weights=weights,
                precoder=self.precoder,
                phase_bits=self.bits,
                rounding=self.rounding,
                steps=self.steps,
                progress=report,
            )
        if self.out:
            save_phases(result, self.out)

        *_, panels, elements, antennas = channels.to_panel.shape
        sizes = {"drops": result.value.size, "users": len(weights), "antennas": antennas}
        sizes |= {"panels": panels, "elements": elements}
        start, mean = float(result.start_value.mean()), float(result.value.mean())
        if self.json:
            print_json({"start": start, "mean": mean} | sizes)
        else:
            goal = "Weighted sum rate" if self.objective == "sum" else "Least weighted rate"
            row = *sizes.values(), f"{start:.5g}", f"{mean:.5g}"
            print_table([*sizes, "start", "optimised"], [row], title=f"{goal} in bit/s/Hz")

    def _check(self) -> None:
        from risjax.files.arrays import array_suffix

        require_range("--snr-db", self.snr_db, -limits.SNR_DB, limits.SNR_DB)
        require_range("--restarts", self.restarts, 1, limits.RESTARTS)
        require_range("--steps", self.steps, 0, limits.ASCENT_STEPS)
        if self.bits is not None:
            require_range("--bits", self.bits, 1, limits.PHASE_BITS)
        if self.out:
            array_suffix(self.out)
            check_writable(self.out)
            if self.out.exists() and self.channels.exists() and self.out.samefile(self.channels):
                raise InputError(f"{self.out}: --out is the channel file itself; name another")
