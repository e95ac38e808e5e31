import gc
import time
import weakref
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import risjax as rj
from risjax.beamforming.precoding import zero_forcing
from risjax.compute import chunks, devices, mapping, programs
from risjax.compute.averaging import room_key
from risjax.compute.batching import round_size
from risjax.compute.cpu import for_cpu, on_cpu
from risjax.compute.programs import kernel

SCALE = 1.0
ONES = np.ones(4, np.float32)


def job(function):
    item = [jax.ShapeDtypeStruct((), np.float32)]
    return chunks.Job(lambda f, item: f(*item), Partial(function), item)


def card(memory):
    return SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": memory})


def test_a_changed_global_is_seen_and_nothing_else_is_compiled_again(monkeypatch):
    def scaled(shift, x):
        return SCALE * x + shift

    known = []
    for shift in (0.0, 3.0):
        np.testing.assert_array_equal(rj.map_rooms(Partial(scaled, shift), ONES), 1 + shift)
        known.append(list(programs._remembered.values())[-1])
    assert known[0] is known[1]
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    np.testing.assert_array_equal(rj.map_rooms(Partial(scaled, 0.0), ONES), 2)


@pytest.mark.parametrize("pair", [((1, 23), (12, 3)), (((1, 2), (3,)), ((1,), (2, 3)))])
def test_settings_that_merely_look_alike_do_not_share_a_program(pair):
    held = []

    def first(x):
        return x * np.sum(held[0][0])

    for settings in pair:
        held[:] = [settings]
        np.testing.assert_array_equal(rj.map_rooms(first, ONES), np.sum(settings[0]))


def test_only_the_latest_programs_of_changing_functions_are_kept(monkeypatch):
    monkeypatch.setattr(programs, "_REMEMBERED", 2)
    tables = []
    for shift in range(4):
        table = np.arange(1000, dtype=np.float32) + shift
        assert rj.map_rooms(lambda i, table=table: jnp.asarray(table)[i], np.arange(1)) == shift
        tables.append(weakref.ref(table))
    gc.collect()
    assert len(programs._remembered) == 2 and tables[0]() is None


def test_it_follows_enable_x64_both_ways():
    def third(x):
        return x / 3

    for wide in (True, False, True):
        with jax.enable_x64(wide):
            found = rj.map_rooms(third, np.ones(100), batch=1)
        assert found.dtype == (np.float64 if wide else np.float32)
        np.testing.assert_allclose(found, 1 / 3, rtol=1e-15 if wide else 1e-7)


@pytest.mark.release
def test_a_sweep_runs_in_float64():
    def mean():
        family = rj.RoomFamily("circles", 2)
        return rj.sweep_rate(family, 2, method="full-search", snr_db=[10], rooms=40).mean

    with jax.enable_x64():
        wide = mean()
    np.testing.assert_allclose(wide, mean(), rtol=1e-3)


def test_drawing_outside_jit_compiles_only_once(caplog):
    def draw(seed):
        for kind in ("circles", "walls"):
            key = room_key(np.uint32(seed), 0)
            rj.random_users(key, rj.RoomFamily(kind, 2).draw(key), 2)

    draw(0)
    with jax.log_compiles():
        draw(1)
        assert not caplog.records
        jax.jit(lambda: 0)()
        assert caplog.records


def test_a_chunk_of_large_results_is_one_batch():
    mapper = chunks.mapper_for(job(lambda x: jnp.full(2**17, x)), 32, may_shrink=True)
    assert mapper.program.memory_analysis().output_size_in_bytes < 1.01 * 32 * 4 * 2**17


@pytest.mark.parametrize("cores", [1, 2, 16, 63])
def test_a_default_sweep_has_a_chunk_for_every_core(cores, monkeypatch):
    monkeypatch.setattr(mapping, "cores_a_device", lambda: cores)
    done = []
    with for_cpu(True):
        rj.mean_over_rooms(
            jax.random.uniform, rooms=2000, batch=32, progress=lambda _, n, __: done.append(n)
        )
    assert len(done) >= cores and done[-1] == 2000


def test_an_accelerator_takes_larger_batches_as_its_memory_allows():
    sizes = [
        devices.batch_size(device=d) for d in (jax.devices("cpu")[0], card(2**30), card(2**34))
    ]
    assert sizes[0] < sizes[1] < sizes[2]
    assert devices.batch_size(2**40, card(2**30)) == 1


def test_hosts_with_unequal_memory_agree_on_the_batch(monkeypatch):
    small = devices.batch_size(device=card(2**28))
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    gather = lambda mine: np.array([mine, 2**28 >> 20, 2**34 >> 20])  # noqa: E731
    monkeypatch.setattr(devices.multihost_utils, "process_allgather", gather)
    assert [devices.batch_size(device=card(size)) for size in (2**28, 2**34)] == [small, small]


def test_a_batch_shrinks_until_the_compiler_says_that_it_fits(monkeypatch):
    monkeypatch.setattr(chunks, "memory_budget", lambda: 2**20)
    work = job(lambda x: jnp.sort(jnp.sin(x * jnp.arange(2**14)))[5])
    with for_cpu(False):
        fitted, given = (chunks.mapper_for(work, 64, may_shrink=may) for may in (True, False))
    assert 2**18 < devices.bytes_needed(fitted.program) <= 2**20
    assert fitted.batch < given.batch == 64


def test_programs_that_could_deadlock_the_thread_pool_run_a_chunk_at_a_time():
    if not on_cpu():
        pytest.skip("a CPU's fault")

    def can_deadlock(function):
        return chunks.can_deadlock(jax.jit(function).lower(np.ones((3, 3), np.complex64)))

    assert can_deadlock(jnp.linalg.pinv) and can_deadlock(jnp.fft.fft)
    assert not can_deadlock(zero_forcing)


def test_ever_new_shapes_do_not_use_up_the_memory_mappings(monkeypatch):
    def mappings():
        return programs._MAPPINGS.read_bytes().count(b"\n")

    if not on_cpu() or not programs._MAPPINGS.exists():
        pytest.skip("the limit is that of Linux, on a CPU's kernels")
    waves, seen = kernel()(lambda x: jnp.sort(jnp.sin(x)).cumsum()), []
    waves(ONES)
    monkeypatch.setattr(programs, "_MOST_MAPPINGS", most := mappings() + 60)
    for size in range(5, 45):
        waves(np.ones(size, np.float32))
        seen.append(mappings())
    assert most < max(seen) < most + 60 and min(np.diff(seen)) < 0


def test_round_sizes_are_few_and_waste_little():
    sizes = np.array([round_size(count, 5) for count in range(5000)])
    assert (sizes >= np.arange(5000)).all() and (sizes <= np.arange(5000) * 9 / 8 + 5).all()
    assert len(set(sizes)) < 70


def test_a_batched_kernel_lowers_as_the_batch():
    rooms = rj.stack_rooms([rj.make_room([[0, 0], [5, 0], [5, 5]], [[4, 1]])] * 3)
    assert jax.jit(jax.vmap(rj.coverage)).eval_shape(rooms).shape == (3,)


def test_an_accelerator_has_its_next_chunk_while_one_is_fetched(monkeypatch):
    started, ahead, start, fetched = [], [], chunks.Mapper.start, mapping._fetched

    def fetch(*chunk):
        deadline = time.monotonic() + 10
        while len(started) < min(len(ahead) + 2, 4) and time.monotonic() < deadline:
            time.sleep(0.001)
        assert isinstance(chunk[1], jax.Array)  # so nothing has waited for the device yet
        ahead.append(len(started) - len(ahead) - 1)
        return fetched(*chunk)

    monkeypatch.setattr(chunks.Mapper, "start", lambda *x: started.append(start(*x)) or started[-1])
    monkeypatch.setattr(mapping, "_fetched", fetch)
    with for_cpu(False):
        found = rj.map_rooms(jnp.negative, np.arange(4 * jax.device_count()), batch=1)
    assert ahead == [1, 1, 1, 0] and found.tolist() == [-i for i in range(len(found))]
