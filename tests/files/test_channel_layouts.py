"""Channel files under their authors' own names, in any order of axes."""

import json
import re
import shlex

import h5py
import numpy as np
import plain_rates
import plain_rates as plain
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import risjax as rj
from risjax import limits
from risjax.cli.main import main

SIZES = {"B": 6, "K": 2, "A": 3, "J": 4, "N": 5}
AXES = {"direct": "BKA", "to_panel": "BJNA", "from_panel": "BJKN"}
RNG = np.random.default_rng(0)
TRUE = {role: plain.gaussian(RNG, *map(SIZES.get, axes)) for role, axes in AXES.items()}


def stored(role, order):
    """The first entry along each axis that `order` leaves out, transposed by einsum."""
    kept = TRUE[role][tuple(slice(None) if a in order else 0 for a in AXES[role])]
    return np.einsum(f"{''.join(a for a in AXES[role] if a in order)}->{order}", kept)


def save_v73(path, content):
    """As MATLAB does: HDF5 behind its header, axes reversed, complex numbers as pairs."""

    def write(group, content):
        for name, value in content.items():
            if isinstance(value, dict):
                write(group.create_group(name), value)
            else:
                pairs = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
                group.create_dataset(name, data=pairs, compression="gzip")
            group[name].attrs["MATLAB_class"] = np.bytes_(
                "struct" if isinstance(value, dict) else "double"
            )

    with h5py.File(path, "w", userblock_size=512) as file:
        write(file, content)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "-v6": scipy.io.savemat,
    "-v7": lambda path, content: scipy.io.savemat(path, content, do_compression=True),
    "-v7.3": save_v73,
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("layouts") / "my channels.mat"


@settings(max_examples=60)
@given(
    st.tuples(*map(st.permutations, AXES.values())),
    st.sampled_from(list(WRITERS)),
    st.sets(st.sampled_from(list(AXES))),
)
def test_any_order_in_any_version_with_fields_and_conjugates(path, orders, version, conjugate):
    orders = dict(zip(AXES, map("".join, orders), strict=True))
    h, g, r = (stored(n, o).conj() if n in conjugate else stored(n, o) for n, o in orders.items())
    WRITERS[version](path, {"Hd": h, "data": {"other": np.ones((2, 2)), "G": g, "in": {"Hr": r}}})
    names = dict(zip(AXES, ["Hd", "data.G", "data.in.Hr"], strict=True))
    flags = {role: f"{names[role]}:{order}" for role, order in orders.items()}
    channels = rj.load_channels(path, **flags, conjugate=conjugate).channels
    for role, array in channels._asdict().items():
        np.testing.assert_array_equal(array, TRUE[role])


@pytest.mark.parametrize(
    "orders",
    [("KAB", "NAB", "KNB"), ("AK", "NA", "NK"), ("BKA", "NA", "BKN"), ("KAB", "NA", "KNB")],
    ids=["batch last", "users in columns", "one feed", "one feed, batch last"],
)
def test_usual_layouts_are_found_and_told(path, orders):
    orders = dict(zip(AXES, orders, strict=True))
    scipy.io.savemat(path, {role: stored(role, order) for role, order in orders.items()})
    with pytest.warns(rj.Remark, match=f"--from-panel from_panel:{orders['from_panel']} "):
        channels = rj.load_channels(path).channels
    drops = slice(None) if "B" in orders["direct"] else 0
    feeds = drops if "B" in orders["to_panel"] or drops == 0 else [0] * SIZES["B"]
    np.testing.assert_array_equal(channels.direct, TRUE["direct"][drops])
    np.testing.assert_array_equal(channels.to_panel, TRUE["to_panel"][feeds, :1])
    np.testing.assert_array_equal(channels.from_panel, TRUE["from_panel"][drops, :1])


def test_without_a_direct_link_it_is_zero_and_a_likely_one_is_named(path):
    content = {"to_panel": stored("to_panel", "NA"), "from_panel": stored("from_panel", "KN")}
    scipy.io.savemat(path, content)
    np.testing.assert_array_equal(rj.load_channels(path).channels.direct, np.zeros((2, 3)))
    scipy.io.savemat(path, content | {"Hd": np.ones((3, 2))})
    with pytest.warns(rj.Remark, match="give --direct Hd"):
        rj.load_channels(path)


def test_a_leading_axis_that_may_be_drops_is_told(path):
    content = {"to_panel": np.ones((6, 5, 3)), "from_panel": np.ones((6, 2, 5))}
    scipy.io.savemat(path, content | {"Hd": np.ones((6, 2, 3))})
    with pytest.warns(rj.Remark) as remarks:
        rj.load_channels(path)
    axes, direct = (str(remark.message) for remark in remarks)
    assert "drops: 1," in axes and "panels: 6" in axes and "give --direct Hd" in direct


def test_weights_in_a_struct_are_named(path):
    fields = {"G": stored("to_panel", "NA"), "Hr": stored("from_panel", "KN"), "weights": [1, 5]}
    scipy.io.savemat(path, {"data": fields})
    with pytest.warns(rj.Remark, match="give --weights data.weights"):
        rj.load_channels(path, to_panel="data.G:NA", from_panel="data.Hr:KN")


def test_square_arrays_in_an_unusual_order_are_not_guessed(path):
    shapes = {"direct": (3, 3), "to_panel": (3, 8), "from_panel": (8, 3)}
    scipy.io.savemat(path, {role: np.ones(shape) for role, shape in shapes.items()})
    with pytest.raises(rj.InputError, match=r"(?s)could mean.*direct:KA .*direct:AK "):
        rj.load_channels(path, to_panel="to_panel:AN", from_panel="from_panel:NK")


@pytest.mark.parametrize("version", WRITERS)
def test_a_refusal_lists_the_variables_and_its_first_flags_work(path, version, capsys):
    fields = {"Hd": stored("direct", "AK"), "G": stored("to_panel", "NA")}
    WRITERS[version](path, {"s": fields, "Hr": stored("from_panel", "NK"), "w": np.ones((1, 2))})
    command = [
        "optimize",
        str(path),
        "--snr-db",
        "0",
        "--steps",
        "0",
        "--precoder",
        "MMSE",
        "--json",
    ]
    assert main(command) == 2
    message = capsys.readouterr().err
    assert all(held in message for held in ("s.Hd [3, 2]", "s.G [5, 3]", "Hr [5, 2]"))
    flags = shlex.split(re.search(r"^  (--.*?)  \(", message, re.M)[1])
    assert main([*command, *flags, "--conjugate", "direct", "from_panel", "--weights", "w"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert [record[key] for key in ("users", "antennas", "elements")] == [2, 3, 5]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"direct": "data.hx"}, "there is 'data.Hd'"),
        ({"direct": "data"}, "name a field"),
        ({"direct": "data.Hd:KN"}, "may hold B, K, R, A"),
        ({"direct": "data.Hd:KK"}, "each once"),
        ({"direct": "data.Hd:K"}, "too few axes"),
        ({"direct": "data.Hd:AK"}, "do not fit together"),
        ({"conjugate": "dirct"}, "did you mean 'direct'"),
    ],
)
def test_wrong_names_and_axes_are_refused(path, options, words):
    content = {"G": stored("to_panel", "NA"), "Hr": stored("from_panel", "KN")}
    scipy.io.savemat(path, content | {"data": {"Hd": stored("direct", "KA")}})
    with pytest.raises(rj.InputError, match=words):
        rj.load_channels(path, to_panel="G:NA", from_panel="Hr:KN", **options)


def test_hdf5_keeps_to_the_limits_and_to_its_own_file(path, tmp_path):
    save_v73(other := tmp_path / "other.mat", {"G": stored("to_panel", "NA")})
    with h5py.File(path, "w") as file:
        file.create_dataset("huge", (10**6, 10**6), float, chunks=(8, 8))
        file["linked"] = h5py.ExternalLink(str(other), "/G")
        file.create_dataset("outside", (3, 5), float, external=[(str(other), 0, 120)])
    for name, words in [
        ("huge", "over the limit"),
        ("linked", "not a full"),
        ("outside", "not a full"),
    ]:
        with pytest.raises(rj.InputError, match=words):
            rj.load_channels(path, to_panel=name)


def test_structs_and_shared_arrays_cannot_unpack_past_the_limits(path, monkeypatch):
    scipy.io.savemat(path, {"s": {"G": np.zeros((900, 900))}}, do_compression=True)
    monkeypatch.setattr(limits, "CHANNEL_FILE_BYTES", 2**20)
    with pytest.raises(rj.InputError, match="unpacks to over 1 MB"):
        rj.load_channels(path, to_panel="s.G")
    scipy.io.savemat(path, {"G": np.ones((50, 30)), "Hr": np.ones((50, 40))})
    monkeypatch.setattr(limits, "FILE_ARRAY_ENTRIES", 2000)
    with pytest.raises(rj.InputError, match="repeated for every drop"):
        rj.load_channels(path, to_panel="G:NA", from_panel="Hr:NB")


def test_one_user_in_two_dimensions_has_one_panel(tmp_path):
    arrays = {"hd": np.ones((1, 4)), "G": np.ones((32, 4)), "hr": np.ones((1, 32))}
    scipy.io.savemat(path := tmp_path / "one.mat", arrays)
    with pytest.warns(rj.Remark, match="panels: 1, elements: 32"):
        file = rj.load_channels(path, direct="hd", to_panel="G", from_panel="hr")
    assert file.channels.to_panel.shape == (1, 32, 4) and file.sides is None


def test_several_files_are_read_as_one_even_where_names_repeat(tmp_path):
    rng = np.random.default_rng(0)
    d, g, h = (rng.normal(size=shape) for shape in ((2, 3, 4), (5, 4), (5, 3, 2)))
    scipy.io.savemat(tmp_path / "direct.mat", {"H": d, "sides": [[0], [1]]})
    scipy.io.savemat(tmp_path / "onward.mat", {"H": h})
    np.savez(tmp_path / "feed.npz", G=g)
    names = {"direct": "direct.H:KRA", "to_panel": "G:NA", "from_panel": "onward.H:NRK"}
    channels, _ = file = rj.load_channels(sorted(tmp_path.iterdir()), **names)
    for found, stored in zip(channels, (d, g[None], h.T[None]), strict=True):
        np.testing.assert_array_equal(found, stored)
    assert file.sides.tolist() == [0, 1]
    with pytest.raises(rj.InputError, match="there is"):
        rj.load_channels(sorted(tmp_path.iterdir()), **names | {"direct": "direkt.H:KRA"})


@pytest.mark.slow
def test_a_cascaded_channel_of_any_rank_is_optimised_as_it_is(tmp_path):
    stored = np.random.default_rng(0).normal(size=(5, 3, 2, 4, 2)) @ [1, 1j]
    scipy.io.savemat(path := tmp_path / "cascade.mat", {"H": stored})
    words = f"optimize {path} --cascaded H:NAKB --direct-element first --snr-db 0 --algorithm wmmse"
    assert main([*words.split(), "--out", str(tmp_path / "out.npz")]) == 0
    found = np.load(tmp_path / "out.npz")
    patterns = np.c_[np.ones(4), np.exp(1j * found["panel_phases"][:, 0])]
    for w, precoder, rates in zip(
        np.einsum("nakb,bn->bka", stored, patterns), found["precoder"], found["rates"], strict=True
    ):
        np.testing.assert_allclose(rates, plain_rates.rates(w, precoder, 0), 1e-4, 1e-5)
    with pytest.raises(rj.InputError, match="needs its axes"):
        rj.load_channels(path, cascaded="H")


def test_one_saved_drop_keeps_its_users_antennas_and_its_cascade(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "drop.npz"
    channels = rj.Channels(*(rng.normal(size=s) for s in ((1, 2, 3), (1, 4, 3), (1, 1, 2, 4))))
    rj.save_channels(channels, path)
    for found, saved in zip(rj.load_channels(path).channels, channels, strict=True):
        np.testing.assert_array_equal(found, saved[None])
    cascade = rj.Cascade(*(rng.normal(size=s) for s in ((2, 3), (1, 2, 4, 3))))
    rj.save_channels(cascade, path, arrays={"sides": [10, 12]})
    with pytest.warns(rj.Remark) as remarks:
        found = rj.load_channels(path, direct="direct:KA", cascaded="cascaded:JKNA").channels
    np.testing.assert_allclose(found.cascaded, cascade.cascaded)
    assert ["`sides` is ignored" in str(x.message) for x in remarks] == [True]
    with pytest.raises(rj.InputError, match="channel to conjugate"):
        rj.load_channels(path, cascaded="cascaded:JKNA", conjugate="from-panel")
