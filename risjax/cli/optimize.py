"""`risjax optimize`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import tyro

from risjax import limits
from risjax.cli.options import Command, SurfaceFlags
from risjax.cli.output import or_null, print_json, print_table, progress_bar
from risjax.disk import check_writable
from risjax.errors import InputError, blaming, remark, require_range, tidy
from risjax.names import METRICS, MetricName

Stored = Annotated[str | None, tyro.conf.arg(metavar="NAME[:AXES]")]


@dataclass(frozen=True, kw_only=True)
class Optimize(SurfaceFlags, Command):
    """Optimise RIS phases and precoding on your own channels."""

    channels: tyro.conf.Positional[tuple[Path, ...]]
    """A .npz or .mat file with direct [K, A], to_panel [J, N, A], from_panel [J, K, N], and
    optionally weights [K] and sides [K]. For other names and orders, see --direct. Several files
    are read as one."""
    snr_db: float | None = None
    """The total transmit power in dB, where the noise has power 1. --objective power needs none."""
    direct: Stored = None
    """The variable or struct field (data.Hd) with the direct link, and its stored order in the
    letters B (drops), K (users), R (a user's antennas), A (antennas), J (RISs) and N (elements),
    such as hd:AKB. An axis that is left out has length one; without B, it serves every drop. By
    default the variable `direct`, or else no direct link."""
    to_panel: Stored = None
    """The same for the BS-RIS channel."""
    from_panel: Stored = None
    """The same for the RIS-user channel."""
    cascaded: Annotated[str | None, tyro.conf.arg(metavar="NAME:AXES")] = None
    """A cascaded BS-RIS-user channel in place of those two, such as H:NAKB."""
    direct_element: Literal["first", "last"] | None = None
    """The entry along N of the cascaded channel that is the direct link, if one is."""
    weights: Annotated[str | None, tyro.conf.arg(metavar="NAME")] = None
    """The variable with the users' weights."""
    conjugate: tuple[Literal["direct", "to-panel", "from-panel", "cascaded"], ...] = ()
    """The channels that are stored as conjugates, as where a paper writes h^H."""
    algorithm: Literal["ascent", "wmmse"] = "ascent"
    """Gradient ascent, or alternating optimisation with the weighted MMSE precoder."""
    precoder: Literal["zf", "mmse", "mrt", "wmmse", "joint", "free", "max-min"] | None = None
    """For ascent: zero-forcing, its regularised form, maximum ratio, or optimised jointly with
    the phases [joint, or the objective's exact one]. Here wmmse means the same as joint."""
    objective: MetricName = "sum"
    """Raise the sum of the weighted rates, the least of them or the uplink's sum rate; or find the
    least power that gives each user --sinr-db."""
    sinr_db: float | None = None
    """The least SINR of each user, in dB."""
    stations: Annotated[int, tyro.conf.arg(metavar="B")] = 1
    """The antennas are those of B cooperating base stations, in order, each with P/B."""
    subarrays: Annotated[int | None, tyro.conf.arg(metavar="L")] = None
    """Group the antennas, in order, behind this many RF chains. By default each has its own,
    unless a data set stored its sub-arrays."""
    bits: Annotated[int | None, tyro.conf.arg(metavar="B")] = None
    """The resolution of the RIS phases; continuous by default."""
    ideal: bool = False
    """Ignore the sub-arrays and the RIS that a data set stored. --bits or --surface replaces its
    RIS anyway."""
    rounding: Literal["aware", "after"] = "aware"
    """With --bits: optimise with the rounding in mind, or only round the result."""
    restarts: int = 4
    """Random starts for each drop; the best is kept."""
    steps: int = 400
    """The steps of each run."""
    estimator: Literal["ls", "lmmse"] | None = None
    """Optimise on an estimate of the cascaded channels, and rate on the channels themselves."""
    pilots: float | None = None
    """With --estimator: the symbols of one measurement [1]."""
    pilot_patterns: int | None = None
    """With --estimator: the number of RIS patterns [all elements, plus one]."""
    pilot_design: Literal["dft", "random"] | None = None
    """With --estimator: the kind of patterns [dft]."""
    pilot_power_db: float | None = None
    """With --estimator: the SNR of a user's pilots, over --snr-db [0]."""
    coherence: float | None = None
    """With --estimator: the coherence time in symbols, whose pilots are taken off the rate."""
    out: Annotated[Path | None, tyro.conf.arg(metavar="FILE")] = None
    """Write the phases, the precoder and the rates to this .npz or .mat file."""

    def run(self) -> None:
        import jax

        from risjax.beamforming.multistart import coefficients_found, optimize_channels
        from risjax.channels.link import batch_shape, panel_shape
        from risjax.compute.batching import pick
        from risjax.files.channels import load_channels, named
        from risjax.files.phases import save_phases
        from risjax.radio.surfaces import surface_kinds

        self._check()
        reading = "direct", "to_panel", "from_panel", "cascaded", "direct_element", "weights"
        stored = {name: getattr(self, name) for name in (*reading, "conjugate")}
        channels, weights = file = load_channels(self.channels, **stored)
        with blaming(named(self.channels)):
            hardware = self._hardware(file)
        surface = hardware["response"]
        if file.sides is not None and file.sides.any() and not (surface and surface.transmits):
            remark("the file has users behind the RIS, and `sides` counts only for --surface star")
        is_batch = bool(batch_shape(channels))
        channels = channels if is_batch else pick(channels, None)  # the file has settled its axes
        with progress_bar() as report, blaming(named(self.channels)):
            result = optimize_channels(
                jax.random.key(self.seed),
                channels,
                self.snr_db,
                restarts=self.restarts,
                objective=self.objective,
                weights=weights if self.objective in ("sum", "weakest") else None,
                precoder=self.precoder,
                sinr_db=self.sinr_db,
                stations=self.stations,
                rounding=self.rounding,
                steps=self.steps,
                progress=report,
                algorithm=self.algorithm,
                estimation=self._estimation(),
                **hardware,
            )
        if self.out:
            found = surface and coefficients_found(result, channels, self.snr_db or 0.0, surface)
            saved, found = (result, found) if is_batch else pick((result, found), 0)
            more = {"snr_db": saved.value} if self.objective == "power" else {}
            save_phases(saved, self.out, coefficients=found, **more)

        panels, elements = panel_shape(channels)
        antennas = channels.direct.shape[-1]
        sizes = {"drops": result.value.size, "users": len(weights), "antennas": antennas}
        sizes |= {"panels": panels, "elements": elements}
        start, mean = float(result.start_value.mean()), float(result.value.mean())
        used = {"subarrays": hardware["subarrays"], "phase_bits": hardware["phase_bits"]}
        used |= {"stations": self.stations} if self.stations > 1 else {}
        used["surface"] = (
            [*surface_kinds(surface), "lossy surface"][0] if surface else "ideal surface"
        )
        if self.json:
            print_json({"start": or_null(start), "mean": mean} | sizes | used)
        else:
            goals = {
                "sum": "Weighted sum rate in bit/s/Hz",
                "weakest": "Least weighted rate in bit/s/Hz",
            }
            row = *sizes.values(), f"{start:.5g}", f"{mean:.5g}"
            print_table(
                [*sizes, "start", "optimised"], [row], title=(METRICS | goals)[self.objective]
            )
            print("; ".join(f"{name}: {x}" for name, x in used.items() if x))

    def _hardware(self, file: Any) -> dict[str, Any]:
        """That of the flags, and else what the file stored."""
        stored = {} if self.ideal else file.hardware
        surface = self.make_surface(file.sides)
        if not surface and self.bits is None:
            surface, bits = stored.get("response"), stored.get("phase_bits")
        else:
            bits = self.bits
        chains = stored.get("subarrays") if self.subarrays is None else self.subarrays
        return {"subarrays": chains, "phase_bits": bits, "response": surface}

    def _estimation(self) -> Any:
        from risjax.radio.radio import Radio

        names = "pilots", "pilot_patterns", "pilot_design", "pilot_power_db", "coherence"
        given = {name: x for name in names if (x := getattr(self, name)) is not None}
        for name in () if self.estimator else given:
            raise InputError(f"--{tidy(name)} needs --estimator")
        return self.estimator and Radio(estimator=self.estimator, **given)

    def _check(self) -> None:
        from risjax.files.arrays import array_suffix

        if not self.channels:
            raise InputError("no channel file is given; name one or more")
        if self.algorithm == "wmmse" and self.precoder == "zf":
            remark("--algorithm wmmse has a precoder of its own, which replaces zf")
        needed = "sinr_db" if self.objective == "power" else "snr_db"
        if getattr(self, needed) is None:
            raise InputError(f"--objective {self.objective} needs --{tidy(needed)}")
        require_range("--snr-db", self.snr_db or 0, -limits.SNR_DB, limits.SNR_DB)
        require_range("--sinr-db", self.sinr_db or 0, -200, 200)
        require_range("--restarts", self.restarts, 1, limits.RESTARTS)
        require_range("--steps", self.steps, 0, limits.ASCENT_STEPS)
        if self.bits is not None:
            require_range("--bits", self.bits, 1, limits.PHASE_BITS)
        if self.out:
            array_suffix(self.out)
            check_writable(self.out)
            if self.out.exists() and any(
                x.exists() and x.samefile(self.out) for x in self.channels
            ):
                raise InputError(f"{self.out}: --out is the channel file itself; name another")
