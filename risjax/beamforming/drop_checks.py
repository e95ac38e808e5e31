"""Whether a scheme can run on a radio, at which SNRs, and with how many pilots."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from risjax import limits
from risjax.beamforming.baselines import is_digital
from risjax.beamforming.beam_training import remark_on_idle_chains
from risjax.beamforming.estimation import measurements
from risjax.beamforming.schemes import scheme_of
from risjax.channels.defaults import in_real_units
from risjax.channels.each import for_schemes, is_fixed, panel_radios
from risjax.channels.features import require_radio
from risjax.channels.radio import Radio, changed_settings, require_chains
from risjax.checks import values
from risjax.checks.arrays import concrete, is_traced
from risjax.errors import InputError, remark, require_range


def most_beams(scheme: Any, radio: Radio, stations: int, users: int, panels: int) -> int | None:
    """What `beams_tried` comes to at most: where all panels hang, and all users are reached."""
    count = stations if radio.interference else 1
    if radio.estimator:
        return measurements(
            for_schemes(radio, panels), users, panels * scheme_of(scheme)._uses_panels
        )
    fixed = sum(map(is_fixed, panel_radios(radio, panels)))
    radio, panels = for_schemes(radio, panels), panels - fixed
    seated = np.clip(users - radio.chains * np.arange(count), 0, radio.chains).tolist()
    seated = seated if count > 1 else [users]
    each = [scheme_of(scheme)._count(radio, k, panels * (b == 0)) for b, k in enumerate(seated)]
    return (
        None if each[0] is None else sum(values.whole("the scheme's beams_tried", n) for n in each)
    )


def check_link(
    radio: Radio, scheme: Any, stations: int, users: int, panels: int, station: int
) -> None:
    """Refuse what cannot run, and say what will not be as it was probably meant."""
    require_radio(radio, scheme)
    count = stations if radio.interference else 1
    if count > 1 and users > count * radio.chains:
        raise InputError(
            f"{users} users need as many sub-arrays, but {count} base stations have "
            f"{count * radio.chains}; set more subarrays, or serve fewer users"
        )
    radio._fitting(min(users, radio.chains) if count > 1 else users, panels * count)
    if count == 1:
        _check_chains(radio, scheme, users)
    _check_csi(radio, scheme)
    if getattr(radio.surface, "sides", None) is not None:
        remark("the positions tell who is behind a STAR surface, so its `sides` are ignored")
    if scheme == "no-ris" and any(map(is_fixed, panel_radios(radio, panels))):
        remark(
            "'no-ris' cannot switch off a plate or a reflector; leave those out to be without them"
        )
    if radio.interference and station:
        raise InputError("station: with interference all base stations serve; leave it out")
    if count > 1 and scheme_of(scheme)._climbs:
        remark(f"with interference, '{scheme}' raises each base station's own rate at the carrier")
    with jax.ensure_compile_time_eval():
        tried = most_beams(scheme, radio, count, users, panels)
    if radio.coherence is None:
        return
    if tried is None:
        raise InputError(
            "coherence: say how many beams your scheme tries, by a method beams_tried, "
            "or for a function as f.beams_tried = 100"
        )
    if not tried and not callable(scheme):
        remark(f"the scheme '{scheme}' has perfect CSI, so coherence takes nothing off")
    timing = [concrete(x) for x in (1 if radio.pilots is None else radio.pilots, radio.coherence)]
    if timing[0] is not None and timing[1] is not None and float(tried) * timing[0] >= timing[1]:
        remark(f"the pilots of {tried:,} beams fill all {timing[1]:g} symbols, and leave no rate")


def _check_chains(radio: Radio, choice: Any, users: int) -> None:
    """Your own scheme may serve any number. The functions that it calls make their own checks."""
    scheme = scheme_of(choice)
    uses_all = scheme._serves_any_number or (scheme._is_digital_baseline and is_digital(radio))
    zero_forces = (radio.precoder or scheme._precoder) == "zf" and not scheme._overrides("precoder")
    if zero_forces or not (uses_all or scheme._overrides("beams")):
        require_chains(radio, users)
    if not uses_all and not callable(choice):
        remark_on_idle_chains(radio, users)


def _check_csi(radio: Radio, scheme: Any) -> None:
    if radio.precoder and scheme_of(scheme)._overrides("precoder"):
        remark(f"your scheme has its own precoder, which replaces '{radio.precoder}'")
    if radio.scheduler == "greedy" and radio.pilots is not None and not radio.estimator:
        raise InputError(
            "the scheduler 'greedy' compares rates before it serves anyone, so with pilots it "
            "needs an estimator; leave out 'none', or use 'round-robin'"
        )
    for name in changed_settings(radio):
        if name.startswith("pilot_") and not radio.estimator:
            remark(f"{name} is ignored without an estimator")


def link_snr_db(radio: Radio, snr_db: ArrayLike | Sequence[float] | None) -> Any:
    """[S] the SNRs: those given, or the link budget's for a model in real units."""
    xp: Any = jnp if is_traced((snr_db, radio)) else np
    given = xp.ravel(xp.asarray(() if snr_db is None else snr_db, np.float32))
    name = f"the {radio.channel} channel"
    if callable(radio.channel) and not len(given):
        remark(f"without snr_db, your channel is taken in real units{_at_snr(radio)}")
    if not len(given) if callable(radio.channel) else in_real_units(radio):
        if len(given):
            raise InputError(
                f"snr_db: {name} takes its SNR from the link budget; "
                "leave --snr-db out, and set --power-dbm"
            )
        with jax.ensure_compile_time_eval():
            return xp.ravel(xp.asarray(radio.snr_db, np.float32))
    if not len(given):
        raise InputError(f"snr_db: {name} needs at least one SNR; give --snr-db")
    for value in () if is_traced(given) else given.tolist():
        require_range("snr_db", value, -limits.SNR_DB, limits.SNR_DB)
    return given


def _at_snr(radio: Radio) -> str:
    with jax.ensure_compile_time_eval():
        return "" if is_traced(radio) else f", at {radio.snr_db:.1f} dB"
