"""Whether a scheme can run on a radio, at which SNRs, and with how many pilots."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from risjax import limits
from risjax.beamforming.gear import Gear, remark_on_idle_chains
from risjax.beamforming.precoding import Precoding, require_precoding
from risjax.beamforming.schemes import scheme_of
from risjax.beamforming.slot import pilot_measurements
from risjax.channels.defaults import in_real_units
from risjax.channels.features import require_radio
from risjax.channels.system import resolve
from risjax.checks import values
from risjax.checks.arrays import concrete, is_traced
from risjax.errors import InputError, remark, require_range
from risjax.radio.radio import Radio, changed_settings, require_chains
from risjax.radio.terminals import settable


def most_beams(scheme: Any, radio: Radio, stations: int, users: int, panels: int) -> int | None:
    """What `beams_tried` comes to at most: where all panels hang, and all users are reached."""
    system, found = resolve(radio), scheme_of(scheme)
    if radio.estimator:
        return pilot_measurements(found, system, users, panels)
    gear, count = (
        Gear.of(system, system.stations.usual, panels),
        stations if radio.interference or radio.cooperation else 1,
    )
    seated = np.clip(users - radio.chains * np.arange(count), 0, radio.chains).tolist()
    seated = [users] * count if radio.cooperation and users <= radio.chains else seated
    lit = [int(settable(system.panels, panels).sum())] + [0] * (count - 1)
    each = list(map(partial(found.overhead, gear), seated if count > 1 else [users], lit))
    if each[0] is None:
        return None
    return sum(values.whole("the scheme's beams_tried", n) for n in each)


def check_link(
    radio: Radio, scheme: Any, stations: int, users: int, panels: int, station: int
) -> None:
    """Refuse what cannot run, and say what will not be as it was probably meant."""
    require_radio(radio, scheme)
    count = stations if radio.interference or radio.cooperation else 1
    is_apart = count > 1 and not radio.cooperation
    if count > 1 and users > count * radio.chains and (is_apart or _needs_chains(radio, scheme)):
        raise InputError(
            f"{users} users need as many sub-arrays, but {count} base stations have "
            f"{count * radio.chains}; set more subarrays, or serve fewer users"
        )
    radio._require_space(min(users, radio.chains) if is_apart else users, panels * count)
    if count == 1:
        _check_chains(radio, scheme, users)
    _check_aims(radio, scheme, users, panels)
    _check_csi(radio, scheme)
    if (
        radio.surface
        and radio.surface.transmits
        and getattr(radio.surface, "sides", None) is not None
    ):
        remark("the positions tell who is behind a STAR surface, so its `sides` are ignored")
    if scheme == "no-ris" and not settable(resolve(radio).panels, panels).all():
        remark(
            "'no-ris' cannot switch off a plate or a reflector; leave those out to be without them"
        )
    if radio.interference and station:
        raise InputError("station: with interference all base stations serve; leave it out")
    if is_apart and scheme_of(scheme).optimises:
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


def _needs_chains(radio: Radio, choice: Any) -> bool:
    """One for each user. Your own scheme may serve any number, and what it calls checks that."""
    scheme, station = scheme_of(choice), resolve(radio).stations.usual
    has_one_each = scheme.uses_every_chain(station) is False
    return (has_one_each or scheme.precoder_name(radio.precoder) == "zf") and not radio.scheduler


def _check_chains(radio: Radio, choice: Any, users: int) -> None:
    station = resolve(radio).stations.usual
    if _needs_chains(radio, choice):
        require_chains(station.chains, users)
    if scheme_of(choice).uses_every_chain(station) is False and not callable(choice):
        remark_on_idle_chains(station, users)


def _check_aims(radio: Radio, choice: Any, users: int, panels: int) -> None:
    name, changed = scheme_of(choice).precoder_name(radio.precoder), changed_settings(radio)
    require_precoding(Precoding(name, sinr_db=radio.sinr_db), users, 1)
    if radio.sinr_db is not None and name != "least-power" and not callable(choice):
        remark("sinr_db is ignored, except by the precoder 'least-power' and by an Ascent")
    if "speed_m_s" in changed and "csi_delay_ms" not in changed and not is_traced(radio):
        remark("without csi_delay_ms the CSI is fresh, so speed_m_s changes nothing")
    if radio._csi_ages and radio.carrier_ghz is Radio.carrier_ghz and not in_real_units(radio):
        remark(f"the CSI ages as at the default {Radio.carrier_ghz:g} GHz; give your carrier_ghz")
    if radio.ris_to_ris and panels > 1 and choice in ("scan", "hierarchical", "coherent"):
        remark(f"'{choice}' sets each RIS for one hop; 'gradient' and 'wmmse' use paths over two")


def _check_csi(radio: Radio, scheme: Any) -> None:
    if radio.precoder and scheme_of(scheme).precoder_name(radio.precoder) == "own":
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
    if (
        not len(given) and radio.precoder == "least-power" and radio.pilots is None
    ):  # which takes what it needs
        return np.zeros(1, np.float32)
    if not len(given):
        raise InputError(f"snr_db: {name} needs at least one SNR; give --snr-db")
    for value in () if is_traced(given) else given.tolist():
        require_range("snr_db", value, -limits.SNR_DB, limits.SNR_DB)
    return given


def _at_snr(radio: Radio) -> str:
    with jax.ensure_compile_time_eval():
        return "" if is_traced(radio) else f", at {radio.snr_db:.1f} dB"
