"""Work on rooms as small programs, which many results share, and which compile side by side."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from risjax.checks.user_functions import own_kinds
from risjax.compute.averaging import job_of, room_numbers
from risjax.compute.chunks import (
    Job,
    can_deadlock,
    lower_chunks,
    program_key,
    spread,
)
from risjax.compute.cpu import on_cpu
from risjax.compute.devices import bytes_needed, device_mesh, memory_budget, on_the_host
from risjax.compute.effort import chunk_options
from risjax.compute.mapping import first_batch, in_chunks, on_all
from risjax.compute.programs import remembered
from risjax.compute.threads import started
from risjax.names import Progress

_BATCHES = 8  # in a chunk on a CPU


@dataclass(frozen=True, eq=False)
class Stage:
    """`function` of the results of the stages that it comes `after`, or else of a room's key."""

    function: Callable[..., Any]
    """A pytree. Stages that differ only in its leaves share one program."""
    after: tuple["Stage", ...] = ()


def as_one(stages: Sequence[Stage], key: jax.Array) -> list[Any]:
    """Their results for one room, within the caller's program."""
    done: dict[Stage, Any] = {}

    def result(stage: Stage) -> Any:
        if stage not in done:
            done[stage] = stage.function(*map(result, stage.after) if stage.after else [key])
        return done[stage]

    return list(map(result, stages))


def run_stages(
    stages: Sequence[Stage],
    seed: int,
    todo: range,
    batch: int | None,
    room_bytes: int,
    progress: Progress | None = None,
) -> Iterator[tuple[int, list[Any]]]:
    """For each chunk of the rooms `todo`, its size and the results of each of these stages.

    No other stage may come after one of them.
    """
    if not todo:
        return
    size, budget = first_batch(todo.stop, batch, room_bytes), None if batch else memory_budget()
    plan = _planned(stages, seed, size, progress)
    while budget and size > 1 and plan.bytes() > budget:
        size = max(1, size >> (plan.bytes() // budget).bit_length())
        plan = _planned(stages, seed, size, progress)
    yield from in_chunks(plan, plan.start, room_numbers, todo)


class _Program(NamedTuple):
    compiled: Future[Any]
    results: Any
    """Their shapes for one room."""
    alone: bool


class _Step(NamedTuple):
    program: _Program
    leaves: list[Any]
    after: tuple[int, ...]
    """The numbers of earlier steps."""


class _Plan(NamedTuple):
    """It serves `in_chunks` as a `Mapper` does."""

    steps: list[_Step]
    ends: list[int]
    last_use: dict[int, int]
    """The last step that reads each step's result."""
    batch: int
    batches: int
    mesh: Mesh

    @property
    def alone(self) -> bool:
        return any(step.program.alone for step in self.steps)

    def bytes(self) -> int:
        return max(bytes_needed(step.program.compiled.result()) for step in self.steps)

    def start(self, items: list[np.ndarray]) -> list[Any]:
        """On a chunk, batch by batch."""
        (numbers,), width = items, self.batch * self.mesh.size
        each = [self._batch([numbers[i : i + width]]) for i in range(0, len(numbers), width)]
        return each[0] if len(each) == 1 else jax.tree.map(lambda *x: np.concatenate(x), *each)

    def _batch(self, items: list[np.ndarray]) -> list[Any]:
        """Results stay on the devices, and only for as long as a later step needs them."""
        numbers, count = spread(items, self.batch, 1, self.mesh)
        done: dict[int, Any] = {}
        for n, (program, leaves, after) in enumerate(self.steps):
            given = jax.tree.leaves([done[i] for i in after]) if after else numbers
            done[n] = program.compiled.result()(leaves, given, count)
            done = {i: x for i, x in done.items() if self.last_use.get(i) != n}
        return [done[i] for i in self.ends]


def _planned(stages: Sequence[Stage], seed: int, batch: int, progress: Progress | None) -> _Plan:
    """Each program is traced here, while threads compile those before it."""
    mesh, batches = device_mesh(), _BATCHES if on_cpu() else 1
    steps: list[_Step] = []
    programs: dict[Any, _Program] = {}
    by_work: dict[Any, int] = {}
    by_stage: dict[Stage, int] = {}

    def step_of(stage: Stage) -> int:
        if stage in by_stage:
            return by_stage[stage]
        after = tuple(map(step_of, stage.after))
        job = _job(stage, seed, [steps[i].program.results for i in after])
        one, is_end = job.jitted(), stage in stages
        key = *program_key(job, one), batch, "end" if is_end else "stage"

        def build() -> _Program:
            lowered = lower_chunks(job, batch, one=one, is_stage=True, gather=is_end)[0]
            results = jax.tree.map(_of_one_room, lowered.out_info)
            return _Program(
                started(partial(lowered.compile, chunk_options())),
                results,
                can_deadlock(lowered),
            )

        name = key if key[0] else stage  # one that calls Python back is like no other
        if name not in programs:
            programs[name] = remembered(key, build)
        leaves = jax.tree.leaves(job.function)
        work = name, after, *(on_the_host(x).tobytes() for x in leaves)
        if work not in by_work:
            by_work[work] = len(steps)
            steps.append(_Step(programs[name], on_all(mesh, leaves), after))
        by_stage[stage] = by_work[work]
        return by_work[work]

    ends = list(map(step_of, stages))
    for done, program in enumerate(programs.values()):
        if progress:
            progress("Compiling", done, len(programs))
        program.compiled.result()
    last_use = {i: n for n, step in enumerate(steps) for i in step.after}
    return _Plan(steps, ends, last_use, batch, batches, mesh)


def _of_one_room(chunk: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(chunk.shape[2:], chunk.dtype)


def _job(stage: Stage, seed: int, given: list[Any]) -> Job:
    is_own = bool(own_kinds(stage.function))
    if not given:
        return job_of(stage.function, seed, own=is_own)
    item, structure = jax.tree.flatten(given)
    return Job(_OfResults(structure), stage.function, item, is_own)


@dataclass(frozen=True)
class _OfResults:
    structure: Any

    def __call__(self, function: Any, item: list[jax.Array]) -> Any:
        return function(*jax.tree.unflatten(self.structure, item))
