"""The scheme, the precoder, the CSI and the base stations of a drop that names none."""

from typing import Any

from risjax.beamforming.schemes import scheme_of
from risjax.channels.defaults import in_real_units, is_given
from risjax.channels.features import require_radio
from risjax.checks.combinations import REFUSED
from risjax.errors import InputError, remark
from risjax.names import NO_ESTIMATOR
from risjax.radio.radio import Radio
from risjax.radio.surfaces import surface_kinds

BY_STRENGTH = "zf", "mmse", "wmmse"
"""The precoders that a drop may get by default."""


def scheme_for(radio: Radio, scheme: Any) -> Any:
    """A scan sets phases alone, and so would waste a surface that can do more, or a second hop."""
    if scheme is not None:
        return scheme
    kinds = surface_kinds(radio.surface) if radio.surface else []
    is_refused = radio.ris_to_ris or any("estimator" in REFUSED[kind] for kind in kinds)
    can_be_known = radio.pilots is None or not is_refused
    return "gradient" if (kinds or radio.ris_to_ris) and can_be_known else "scan"


def is_real(radio: Radio, snr_db: Any) -> bool:
    """A channel of one's own is in real units unless it gets an SNR."""
    return not is_given(snr_db) if callable(radio.channel) else in_real_units(radio)


def with_link_defaults(radio: Radio, scheme: Any, *, is_the_papers: bool) -> Radio:
    """Only the paper's system keeps its zero-forcing. With pilots, nothing sees the true CSI."""
    found = scheme_of(scheme)
    if radio.precoder is None and found.precoder_name(None) == "zf" and not is_the_papers:
        radio = radio.replace(precoder="mmse")
    if radio.estimator == NO_ESTIMATOR:
        return radio.replace(estimator=None)
    if radio.estimator or radio.pilots is None:
        return radio
    if not (found.reads_channels() or radio.scheduler == "greedy"):
        return radio
    try:
        require_radio(estimating := radio.replace(estimator="lmmse"), scheme)
    except InputError as error:
        raise InputError(
            f"with pilots, this scheme needs an estimator, but {error}; "
            f"the estimator '{NO_ESTIMATOR}' gives it the true channels"
        ) from None
    return estimating


def with_all_stations(radio: Radio, stations: int, users: int) -> Radio:
    """Each user has its best base station, and hears the others, where that is modelled."""
    if stations < 2 or radio.interference is not None or radio.cooperation:
        return radio
    try:
        require_radio(shared := radio.replace(interference=True))
        if users <= stations * radio.chains:
            return shared
    except InputError:
        pass
    remark(
        f"base station 0 alone serves the users, since several are not modelled with these "
        f"settings; give the number of one of the {stations} as the station"
    )
    return radio


def drop_radio(radio: Radio, scheme: Any, snr_db: Any, stations: int, users: int) -> Radio:
    """For a drop in a room with so many base stations to choose from, once it has its channel."""
    radio = with_link_defaults(radio, scheme, is_the_papers=not is_real(radio, snr_db))
    if not is_real(radio, snr_db):
        return radio
    return with_all_stations(radio, stations, users)


def precoder_of(radio: Radio, scheme: Any) -> str:
    return scheme_of(scheme).precoder_name(radio.precoder)
