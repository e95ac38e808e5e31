"""Channel files as NumPy and MATLAB save them, and as they get damaged."""

import io
import struct
import zipfile

import numpy as np
import plain_rates as plain
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import risjax as rj
from risjax import limits

seeded = settings(max_examples=200, derandomize=True, deadline=None, database=None)


def arrays(batch=(), users=2, antennas=3, panels=4, elements=5):
    shapes = (users, antennas), (panels, elements, antennas), (panels, users, elements)
    rng = np.random.default_rng(0)
    return rj.Channels(*(plain.gaussian(rng, *batch, *shape) for shape in shapes))._asdict()


def encoded(content, suffix, compress=False):
    file = io.BytesIO()
    if suffix.lower() == ".mat":
        scipy.io.savemat(file, content, do_compression=compress)
    else:
        (np.savez_compressed if compress else np.savez)(file, **content)
    return file.getvalue()


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("données d'essai")

    def load(content, suffix=".mat", compress=False):
        path = folder / f"channels{suffix}"
        path.write_bytes(
            content if isinstance(content, bytes) else encoded(content, suffix, compress)
        )
        return rj.load_channels(path)

    return load


def as_matlab_saves(array):
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def assert_same(channels, expected):
    for name, array in channels._asdict().items():
        np.testing.assert_array_equal(array, expected[name].astype(complex), strict=True)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".MAT", ".NPZ"])
@pytest.mark.parametrize("batch", [(), (1,), (6,)])
@pytest.mark.parametrize("compress", [False, True])
def test_a_clean_file_loads_whatever_else_it_holds(load, suffix, batch, compress):
    others = {"notes": "text", "setup": {"carrier": 28}, "weights": np.array([1, 3], np.uint8)}
    channels, weights = load(others | arrays(batch), suffix, compress)
    assert_same(channels, arrays(batch))
    assert weights.tolist() == [1, 3]


def test_real_arrays_and_a_column_of_weights(load):
    real = {name: (10 * x.real).astype(np.int16) for name, x in arrays().items()}
    channels, weights = load(real | {"weights": np.array([[0.5], [0]])})
    assert_same(channels, real)
    assert weights.tolist() == [0.5, 0]


@pytest.mark.parametrize("drop", [as_matlab_saves, np.squeeze])
@pytest.mark.parametrize("batch", [(), (6,)])
@pytest.mark.parametrize("one", ["users", "antennas", "panels", "elements"])
def test_a_dropped_axis_is_restored(load, drop, batch, one):
    whole = arrays(batch, **{one: 1})
    assert_same(load({name: drop(x) for name, x in whole.items()}).channels, whole)


@pytest.mark.slow
@seeded
@given(st.lists(st.integers(1, 3), min_size=4, max_size=5))
def test_what_matlab_saved_is_read_rightly_or_called_ambiguous(load, sizes):
    whole = arrays([n for n in sizes[4:] if n > 1], *sizes[:4])
    try:
        channels = load({name: as_matlab_saves(x) for name, x in whole.items()}).channels
    except rj.InputError as error:
        assert "could mean" in str(error)
    else:
        if whole["to_panel"].shape[-2] == 1 == channels.to_panel.shape[-3]:  # J of 1 are 1 of J
            whole["to_panel"] = whole["to_panel"].swapaxes(-3, -2)
            whole["from_panel"] = whole["from_panel"].swapaxes(-3, -1)
        assert_same(channels, whole)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"direct": np.ones((3, 7))}, r"direct is \[3, 7\].*expected direct \[K, A\]"),
        (arrays((2, 2)), "one leading batch axis"),
        (dict.fromkeys(arrays(), np.ones((2, 2))), "could mean"),
        ({"direct": np.array([[1, 2, 3], [4, np.nan, 6]])}, r"direct has NaN.*\[1, 1\]"),
        ({"direct": "text"}, "direct is not a full array"),
        ({"direct": np.array([1, "a"], object)}, "direct is not a full array"),
        ({"direct": scipy.sparse.csc_array(np.ones((2, 3)))}, "direct is not a full array"),
        (arrays(users=0), "the number of users"),
        ({"weights": np.ones(3)}, r"expected \[K\] = \[2\]"),
        ({"weights": np.array([1, -1])}, "not negative"),
        ({"weights": np.array([1, 1j])}, "real"),
        ({"weight": np.ones(2)}, "no 'weights', but there is 'weight'"),
        ({"to_panel": None}, "'to_panel' is missing"),
        ({"direct": None, "direkt": np.ones((2, 3))}, "no 'direct', but there is 'direkt'"),
    ],
)
def test_wrong_content_says_what_was_expected(load, suffix, change, words):
    content = {name: x for name, x in (arrays() | change).items() if x is not None}
    with pytest.raises(rj.InputError, match=f"channels{suffix}: .*{words}"):
        load(content, suffix)


def test_other_formats_say_how_to_save(load):
    with pytest.raises(rj.InputError, match=r"damaged.*'-v7'"):
        load(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM".ljust(388) + b"\x89HDF\r\n")
    with pytest.raises(rj.InputError, match="'-v7'"):
        load(b"# Created by Octave\n# name: direct\n")
    with pytest.raises(rj.InputError, match=r"numpy\.savez"):
        load(encoded(arrays(), ".mat"), ".npz")
    with pytest.raises(rj.InputError, match=r"\.npz or \.mat"):
        load(b"", ".npy")


def test_a_matlab_object_is_known_by_its_name(load):
    def with_object(name, content):
        texts = (struct.pack("<II8s", 1, len(x), x) for x in (name, b"MCOS", b"gpuArray"))
        reference = encoded({"x": np.ones((6, 1), np.uint32)}, ".mat")[128:]
        body = struct.pack("<4I", 6, 8, 17, 0) + b"".join(texts) + reference
        return encoded(content, ".mat") + struct.pack("<II", 14, len(body)) + body

    assert_same(load(with_object(b"notes", arrays())).channels, arrays())
    with pytest.raises(rj.InputError, match="weights is not a full array"):
        load(with_object(b"weights", arrays()))


@pytest.mark.parametrize("compress", [False, True])
def test_a_file_cut_within_a_variable_that_is_not_read_is_an_error(load, compress):
    content = arrays() | {"notes": np.random.default_rng(0).random(99)}
    with pytest.raises(rj.InputError, match="damaged"):
        load(encoded(content, ".mat", compress)[:-99])


def test_a_sparse_logical_matrix_is_not_called_damaged(load):
    with pytest.raises(rj.InputError, match="direct is not a full array"):
        load(arrays() | {"direct": scipy.sparse.csc_array(np.ones((2, 3), bool))})


def test_huge_arrays_are_refused_from_their_headers(load, monkeypatch):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive, archive.open("direct.npy", "w") as member:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(rj.InputError, match="over the limit"):
        load(file.getvalue(), ".npz")
    monkeypatch.setattr(limits, "FILE_ARRAY_ENTRIES", 50)
    with pytest.raises(rj.InputError, match="to_panel has 60 entries"):
        load(arrays(), ".mat", True)


@seeded
@given(
    st.sampled_from([".npz", ".mat"]),
    st.booleans(),
    st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 255)), max_size=4),
    st.none() | st.integers(0, 800),
)
@pytest.mark.filterwarnings("ignore::risjax.Remark")  # where the name of `direct` is hit
def test_any_damage_gives_channels_or_a_clear_error(load, suffix, compress, edits, end):
    data = bytearray(encoded(arrays((), 2, 1, 1, 2), suffix, compress))
    if suffix == ".npz":  # a .mat file is only cut short: a wrong type code crashes SciPy
        for place, byte in edits:
            data[place % len(data)] = byte
    try:
        channels = load(bytes(data[:end]), suffix).channels
    except rj.InputError as error:
        assert f"channels{suffix}" in str(error)
    else:
        assert all(np.isfinite(x).all() for x in channels)
