"""Vendors' tables of gains, written here from closed forms."""

import json
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from plain_geometry import SQUARE
from plain_tracer import dipole, tr38901

import risjax as rj
from risjax.channels.advice import ignored_by_channel
from risjax.channels.arrays import station_array
from risjax.channels.system import resolve


def squinted(theta, phi):
    """The 3GPP element, with its beam 20° to the left and 10° down."""
    return tr38901(theta - 10, (phi - 20 + 180) % 360 - 180)


def table(
    header="theta_deg,phi_deg,gain_dbi", row="{t},{p},{g:.3f}", gain=squinted, phis=range(0, 360, 5)
):
    cells = ({"t": t, "e": 90 - t, "p": p, "g": gain(t, p)} for p in phis for t in range(0, 181, 5))
    return "\n".join([header, *(row.format(**cell) for cell in cells)]) + "\n"


def planet(gain="8 dBi", loss=lambda x: x):
    """Its horizontal cut runs clockwise and through the peak, and its vertical one downwards."""
    flat = [8 - squinted(100, -x) for x in range(360)]
    upright = [8 - squinted(90 + (x + 180) % 360 - 180, 0) for x in range(360)]
    lines = ["NAME Test", "FREQUENCY 28000", f"GAIN {gain}", "TILT ELECTRICAL"]
    for word, cut in (("HORIZONTAL", flat), ("VERTICAL", upright)):
        lines += [f"{word} 360", *(f"{x}\t{loss(y):.3f}" for x, y in enumerate(cut))]
    return "\r\n".join(lines)


def array_of(radio):
    system = resolve(radio)
    return station_array(system.stations.usual, system.spectrum)


def slant_of(radio):
    return resolve(radio).stations.usual.slant_deg


def radio_with(tmp_path, name, text, **settings):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return rj.Radio(**{"pattern": tmp_path / name, "plane": "yz", "carrier_ghz": 28} | settings)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", table()),
        (
            "a.CSV",
            table(
                "Made by us\nAzimuth (°);Elevation (°);Gain (dBi)",
                "{p};{e};{g:.3f}",
                phis=range(-180, 181, 5),
            ).replace(".", ","),
        ),
        (
            "a.csv",
            table(
                "Freq [GHz],Phi [deg],Theta [deg],Gain [dBd]",
                "28,{p},{t},{g:.3f}",
                lambda *x: squinted(*x) - 2.15,
            ),
        ),
        ("a.msi", planet()),
        ("a.msi", planet("5.85")),
        ("a.txt", planet("(dBi) 8").replace("HORIZONTAL 360", "HORIZONTAL 360 0")),
        (
            "cst.txt",
            table(
                "Theta [deg.]  Phi   [deg.]  Abs(Gain)[dBi   ]  Abs(Phi  )[dBi   ]\n" + "-" * 60,
                "  {t:8.3f}  {p:8.3f}  {g:.4e}  -3.0e+01",
            ),
        ),
        ("a.pln", planet("5,85dBd", lambda x: -x)),
    ],
    ids=range(8),
)
def test_a_table_gives_the_pattern_that_it_was_made_from(tmp_path, name, text):
    theta, phi = np.random.default_rng(0).uniform([50, -50], [140, 70], (50, 2)).T
    t, p = np.radians([theta, phi])
    directions = jnp.array([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)]).T
    found = array_of(radio_with(tmp_path, name, text)).pattern(directions)
    np.testing.assert_allclose(20 * np.log10(found), squinted(theta, phi), atol=0.04)


def gains_db(radio, clockwise, down):
    a, d = np.radians(np.broadcast_arrays(clockwise, down))
    towards = np.stack([np.cos(d) * np.cos(a), -np.cos(d) * np.sin(a), -np.sin(d)], axis=-1)
    return 20 * np.log10(array_of(radio).pattern(jnp.float32(towards)))


@pytest.mark.parametrize("seed", range(4))
def test_a_planet_file_stands_upright_and_gives_back_both_its_cuts(tmp_path, seed):
    rng, angles = np.random.default_rng(seed), np.arange(360)
    azimuth, tilt = rng.integers(-60, 60), rng.integers(0, 12)

    def lobe(middle, width, most):
        return np.minimum(12 * (((angles - middle + 180) % 360 - 180) / width) ** 2, most)

    flat = lobe(azimuth, 50, 20) + 15 - lobe(azimuth + 180, 5, 15)  # with a null behind
    upright = lobe(tilt, 15, 26)
    cuts = {"HORIZONTAL": flat, "VERTICAL": upright}
    text = "GAIN 14 dBi\n" + "".join(
        f"{word} 360\n" + "".join(f"{a} {x:.3f}\n" for a, x in enumerate(cut))
        for word, cut in cuts.items()
    )
    radio = radio_with(tmp_path, "a.msi", text, plane="xy")
    np.testing.assert_allclose(gains_db(radio, angles, tilt), 14 - flat, atol=0.01)
    apart = (abs(angles % 180 - 90) > 0) & (angles != 180 - tilt)  # where the file has two values
    np.testing.assert_allclose(
        gains_db(radio, azimuth, angles)[apart], 14 - upright[apart], atol=0.01
    )


def patch(theta, phi):
    return 7 - min((9 + 6 * np.sin(np.radians(phi)) ** 2) * (theta / 90) ** 2, 22)


@pytest.mark.parametrize(
    ("thetas", "phis"),
    [
        (range(0, 181, 5), range(0, 360, 5)),
        (range(-90, 91, 5), range(0, 181, 5)),
        (range(-180, 180, 5), range(-90, 90, 5)),
    ],
)
def test_a_solvers_table_faces_along_its_beam(tmp_path, thetas, phis):
    text = "Phi[deg],Theta[deg],dB(GainTotal),dB(GainPhi)\n"
    text += "".join(f"{p},{t},{patch(t, p)},-9\n" for p in phis for t in thetas)
    on_a_wall, on_the_ceiling = (radio_with(tmp_path, "a.csv", text, plane=x) for x in ("yz", "xy"))
    wanted = [7, patch(45, 0), patch(45, 90)]
    np.testing.assert_allclose(gains_db(on_a_wall, [0, 0, 45], [0, 45, 0]), wanted, atol=0.02)
    np.testing.assert_allclose(
        gains_db(on_the_ceiling, [0, 0, 90], [90, 45, 45]), wanted, atol=0.02
    )


def test_an_omnidirectional_table_stands_upright_and_one_in_doubt_names_its_key(tmp_path):
    omni = radio_with(
        tmp_path, "a.csv", table(gain=lambda t, p: dipole(t * 0.99 + 0.9, p)), plane="xy"
    )
    np.testing.assert_allclose(gains_db(omni, [0, 90, 200], 0), 2.15, atol=0.01)
    between = table(gain=lambda t, p: tr38901(t + 45, (p + 180) % 360 - 180))
    with pytest.raises(rj.InputError, match=r"b\.csv: .*give pattern_boresight"):
        gains_db(radio_with(tmp_path, "b.csv", between), 0, 0)
    told = radio_with(tmp_path, "b.csv", between, pattern_boresight="x")
    assert gains_db(told, 0, -45) == pytest.approx(8, abs=0.01)


def test_a_planet_file_states_its_polarisation_and_its_band(tmp_path):
    text = planet().replace("28000", "27500-28500\nPOLARIZATION Horizontal")
    radio = radio_with(tmp_path, "a.msi", text)
    assert (slant_of(radio), radio.pattern.carrier_ghz) == (90, 28)
    assert slant_of(radio.replace(polarization="V")) == 0


def without(text, *lines):
    return "\n".join(line for n, line in enumerate(text.splitlines()) if n not in lines)


BAD = {
    "gains are missing, as at azimuth 5° and elevation 80°": ("a.csv", without(table(), 40)),
    "gap in 'phi_deg' between 0° and 10°": ("a.csv", without(table(), *range(38, 75))),
    "gap in 'phi_deg' between 180° and 360°": ("a.csv", table(phis=range(0, 181, 5))),
    "has only 1 values": ("a.csv", table(phis=[0])),
    "must run from -90 to 90°": ("a.csv", table("elevation,azimuth,gain")),
    "line 2: has a gap": ("a.csv", table(row="{t},{p},")),
    "'NaN' is no number": ("a.csv", table(row="{t},{p},NaN")),
    "more columns than the header": ("a.csv", table().replace(".", ",")),
    "two gains": ("a.csv", table() + "90,5,1\n"),
    "look linear, since": ("a.csv", table(gain=lambda *x: 10 ** (squinted(*x) / 10))),
    "not radians": ("a.csv", "theta,phi,gain\n0,0,1\n3.14,6.28,-1"),
    "needs a header": ("a.csv", table("")),
    "gaintheta and gainphi": ("a.csv", table("theta,phi,GainTheta,GainPhi")),
    "announces 360 angles, but 359 follow": ("a.msi", without(planet(), 100)),
    "begins with GAIN": ("a.msi", without(planet(), 2)),
    "begins with VERTICAL": ("a.msi", planet().partition("VERTICAL")[0]),
    "in dBi or dBd": ("a.msi", planet("8 dBm")),
    "which no antenna has": ("a.msi", planet("316 dBi")),
    "not gains in dBi": ("a.msi", planet(loss=lambda x: 8 - x)),
    "look linear, from 0 to 1": ("a.msi", planet(loss=lambda x: 10 ** (-x / 10))),
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, words):
    with pytest.raises(rj.InputError, match=f"{BAD[words][0]}: .*{words}"):
        radio_with(tmp_path, *BAD[words])


DOUBTFUL = {
    "is for 28 GHz, but the carrier is 60": ("a.msi", planet(), {"carrier_ghz": 60}),
    "more than it is fed": ("a.msi", planet("18 dBi"), {}),
    "if it is normalised": ("a.csv", table(gain=lambda *x: squinted(*x) - 8), {}),
}


@pytest.mark.parametrize("words", DOUBTFUL)
def test_a_doubtful_table_gets_a_remark(tmp_path, words):
    name, text, settings = DOUBTFUL[words]
    with pytest.warns(rj.Remark, match=words):
        ignored_by_channel(radio_with(tmp_path, name, text, **settings))
    with warnings.catch_warnings(action="error"):
        ignored_by_channel(radio_with(tmp_path, "good.msi", planet()))


@pytest.mark.filterwarnings("ignore:the channel 'traced' assumes")
def test_a_scene_keeps_its_table_when_it_is_saved_elsewhere_or_exported(tmp_path):
    wanted = radio_with(tmp_path, "My Antenna.msi", planet()).pattern
    station = {"position": [2, 3, 2.5], "pattern": "My Antenna.msi"}
    data = {"format": 1, "outline": SQUARE, "base_stations": [station]}
    (tmp_path / "a.json").write_text(json.dumps(data))
    rj.save_scene(rj.load_scene(tmp_path / "a.json"), tmp_path / "sub/b.toml")
    assert 'pattern = "../My Antenna.msi"' in (tmp_path / "sub/b.toml").read_text()
    xml = rj.export_scene(rj.load_scene(tmp_path / "sub/b.toml"), tmp_path / "out")
    (tmp_path / "My Antenna.msi").unlink()
    back = rj.import_plan(xml, base_station=[2, 3]).scene.make_radio().pattern
    assert back == wanted and back.stands_upright
    with pytest.raises(rj.InputError, match=r"a.json: base_stations\[0\]: .*cannot be read"):
        rj.load_scene(tmp_path / "a.json")
