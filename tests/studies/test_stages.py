"""Studies as programs that their points share, and comparisons that resume."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import struct

import risjax as rj
from risjax.compute.averaging import room_key
from risjax.compute.stages import Stage, as_one, run_stages
from risjax.studies.sweeps import rate_study

FAMILY = rj.RoomFamily("circles", 1)
SMALL = rj.Radio(subarray_elements=(1, 2), panel_elements=(2, 2))


class Draw(struct.PyTreeNode):
    scale: float

    def __call__(self, key):
        return {"key": key, "x": self.scale * jax.random.uniform(key, (2,), jnp.float32)}


class Add(struct.PyTreeNode):
    shift: float

    def __call__(self, *drawn):
        return sum(one["x"] for one in drawn) + self.shift


@pytest.mark.parametrize("batch", [None, 3])
def test_stages_give_what_one_program_does_from_any_room_on(batch, each_branch):
    first, second = Stage(Draw(1.0)), Stage(Draw(10.0))
    ends = [Stage(Add(0.0), (first,)), Stage(Add(5.0), (first, second)), Stage(Add(7.0), (second,))]
    counts, chunks = zip(*run_stages(ends, 4, range(5, 70), batch, 2**16), strict=True)
    wanted = jax.vmap(lambda i: as_one(ends, room_key(4, i)))(jnp.arange(5, 70))
    assert sum(counts) == 65
    np.testing.assert_allclose(np.concatenate(chunks, axis=1), wanted, rtol=1e-6)


def test_stages_that_differ_only_in_their_numbers_share_a_program():
    steps = []
    ends = [Stage(Add(float(i)), (Stage(Draw(float(i % 2))),)) for i in range(6)]
    next(run_stages(ends, 0, range(4), 4, 2**16, lambda *step: steps.append(step)))
    assert steps == [("Compiling", 0, 2), ("Compiling", 1, 2)]


def test_a_scheme_has_one_program_for_rooms_of_any_kind():
    def given(family):
        (rating,) = rate_study(family, snr_db=0, radio=SMALL).stages()
        return jax.eval_shape(partial(as_one, rating.after), jax.random.key(0)), rating.function

    circles, walls = given(FAMILY), given(rj.RoomFamily("walls", 2))
    assert circles[0] == walls[0]
    assert jax.tree.structure(circles[1]) == jax.tree.structure(walls[1])


class StopError(Exception):
    pass


@pytest.mark.release
def test_a_comparison_resumes_to_the_means_of_its_sweeps(tmp_path):
    options = {"panel_count": 1, "method": "random", "radio": SMALL, "rooms": 200, "batch": 4}
    compare = partial(rj.compare_schemes, FAMILY, ["no-ris", "coherent"], "snr_db", **options)

    def stop(label, done, total):
        if label == "Rooms":
            raise StopError

    with pytest.raises(StopError), pytest.MonkeyPatch.context() as patch:
        patch.setattr("risjax.compute.averaging._SAVE_SECONDS", -1)
        compare([0, 10], folder=tmp_path, progress=stop)
    begun, steps = rj.load_sweep(tmp_path).rooms, []
    found = compare([0, 10], folder=tmp_path, progress=lambda *step: steps.append(step))
    assert 0 < begun < min(done for label, done, _ in steps if label == "Rooms")
    assert {total for label, _, total in steps if label == "Compiling"} == {4}

    for name, curve in found.curves.items():
        alone = rj.sweep_rate(FAMILY, scheme=name, snr_db=[0, 10], **options)
        np.testing.assert_allclose(curve[:2], alone[:2], rtol=1e-4)
    gain = found.curves["coherent"].mean - found.curves["no-ris"].mean
    np.testing.assert_allclose(found.gains["coherent"].mean, gain, atol=1e-5)
    with pytest.raises(rj.InputError, match="holds a sweep with other settings"):
        compare([0, 20], folder=tmp_path)
