"""The `risjax` command."""

import atexit
import gc
import os
import re
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import tyro
from pydantic import ValidationError

import risjax
from risjax import limits
from risjax.cache_folder import keeping_programs
from risjax.cli.budget import Budget
from risjax.cli.compare import Compare
from risjax.cli.export import Export
from risjax.cli.optimize import Optimize
from risjax.cli.output import note, showing_remarks
from risjax.cli.plan import Import
from risjax.cli.rate import Rate
from risjax.cli.reproduce import Reproduce
from risjax.cli.scenes import Coverage, Place
from risjax.cli.sweep import SweepChannels, SweepCoverage, SweepRate
from risjax.cli.train import Train
from risjax.errors import InputError, require_range, suggest, tidy
from risjax.files.schema import slant_name

COMMANDS: dict[str, Any] = {
    "reproduce": Reproduce,
    "sweep coverage": SweepCoverage,
    "sweep rate": SweepRate,
    "sweep channels": SweepChannels,
    "coverage": Coverage,
    "place": Place,
    "rate": Rate,
    "budget": Budget,
    "compare": Compare,
    "optimize": Optimize,
    "train": Train,
    "import": Import,
    "export": Export,
}
_FLAGS_OF_NAMES = {
    *("--method", "--scheme", "--channel", "--obstacles", "--next-state"),
    *("--precoder", "--objective", "--rounding", "--conjugate", "--station", "--panel-kind"),
    *("--surface", "--algorithm", "--scheduler", "--estimator", "--pilot-design"),
    *("--direct-element", "--reflections", "--serve"),
}
_FLAGS_OF_SLANTS = {"--polarization", "--user-polarization", "--panel-polarization"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 2 for bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        _run(words)
    except InputError as error:
        note(f"risjax: {error}")
        return 2
    except KeyboardInterrupt:
        note("risjax: interrupted")
        return 130
    except BrokenPipeError:  # such as `| head`; Python would complain again when it flushes
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def parse(words: list[str]) -> Any:
    """The command that the words name, ready to `run`."""
    name = next((n for n in COMMANDS if [*map(tidy, words[: n.count(" ") + 1])] == n.split()), None)
    if name is None:
        given = " ".join(words[: 2 if words[0] == "sweep" else 1])
        raise InputError(f"unknown command {given!r}: {suggest(given, COMMANDS)}")
    rest, options = words[name.count(" ") + 1 :], (tyro.conf.FlagCreatePairsOff,)
    try:
        command = tyro.cli(
            COMMANDS[name],
            args=_with_tidy_names(_with_one_spacing(rest)),
            prog=f"risjax {name}",
            config=options,
        )
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"--{str(fault['loc'][0]).replace('_', '-')}: {fault['msg']}") from None
    require_range("--seed", getattr(command, "seed", 0), 0, limits.SEED)
    return command


def _with_one_spacing(words: list[str]) -> list[str]:
    """Two numbers after --panel-spacing become one word, so that a file's name may follow one."""
    for i, word in enumerate(words[:-2]):
        if tidy(word) == "--panel-spacing" and re.fullmatch(r"[-+.\deE]+", words[i + 2]):
            return [*words[: i + 1], " ".join(words[i + 1 : i + 3]), *words[i + 3 :]]
    return words


def _with_tidy_names(words: list[str]) -> list[str]:
    """The names after a flag that takes them, in the spelling that tyro knows."""
    tidied, last = [], ""
    for word in words:
        flag, equals, value = word.partition("=") if word.startswith("-") else ("", "", word)
        last = tidy(flag) or last
        if not Path(value).suffix:  # a file may follow them
            value = tidy(value) if last in _FLAGS_OF_NAMES else value
            value = slant_name(value) if last in _FLAGS_OF_SLANTS else value
        tidied.append(flag + equals + value)
    return tidied


def _run(words: list[str]) -> None:
    if not words:
        raise InputError(f"name a command.\n\n{_usage()}")
    if words == ["--version"]:
        print("risjax", risjax.__version__)
    elif words[-1] in ("--help", "-h") and words[:-1] in ([], ["sweep"]):
        print(_usage())
    else:
        command = parse(words)
        with showing_remarks(), _own_process():
            command.run()


def _usage() -> str:
    lines = [f"  {name:16}{command.__doc__.splitlines()[0]}" for name, command in COMMANDS.items()]
    head = f"{risjax.__doc__.splitlines()[0]}\n\nusage: risjax COMMAND [--help] ...\n"
    return "\n".join([head, *lines])


def _own_process() -> AbstractContextManager[None]:
    """For a process that runs one command and ends. In a running script, nothing is touched."""
    if "jax" in sys.modules:
        return nullcontext()
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # only profilers read them
    gc.set_threshold(200_000, 20, 20)  # importing and tracing make millions of lasting objects
    atexit.register(gc.freeze)  # or Python searches them all for cycles on its way out
    return keeping_programs()
