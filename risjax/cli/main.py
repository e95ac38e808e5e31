"""The `risjax` command."""

import os
import re
import sys
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Union, get_args

import tyro
from pydantic import ValidationError
from tyro.constructors import ConstructorRegistry, PrimitiveConstructorSpec, PrimitiveTypeInfo

import risjax
from risjax import limits
from risjax.cli.budget import Budget
from risjax.cli.compare import Compare
from risjax.cli.export import Export
from risjax.cli.optimize import Optimize
from risjax.cli.output import note, showing_remarks
from risjax.cli.plan import Import
from risjax.cli.process import prepare_process
from risjax.cli.rate import Rate
from risjax.cli.reproduce import Reproduce
from risjax.cli.scenes import Coverage, Place
from risjax.cli.sweep import SweepChannels, SweepCoverage, SweepRate
from risjax.cli.train import Train
from risjax.errors import InputError, require_choice, require_range, tidy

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
_FLAG_TYPES = ConstructorRegistry()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 2 for bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words == ["--version"]:
        print("risjax", risjax.__version__)
        return 0
    try:
        command = parse(words)
        prepare_process()
        with showing_remarks():
            command.run()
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
    try:
        command = tyro.cli(
            _subcommands(),
            args=_with_one_spacing(words),
            prog="risjax",
            description=risjax.__doc__.splitlines()[0],
            config=(tyro.conf.FlagCreatePairsOff,),
            registry=_FLAG_TYPES,
        )
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"--{str(fault['loc'][0]).replace('_', '-')}: {fault['msg']}") from None
    require_range("--seed", getattr(command, "seed", 0), 0, limits.SEED)
    return command


def _subcommands() -> Any:
    commands: list[Any] = []
    sweeps: list[Any] = []
    for name, command in COMMANDS.items():
        group = sweeps if name.startswith("sweep ") else commands
        group.append(Annotated[command, tyro.conf.subcommand(name.removeprefix("sweep "))])
    sweep = tyro.conf.subcommand("sweep", description="Study many random rooms or users.")
    return Union[*commands, Annotated[Union[*sweeps], sweep]]


@_FLAG_TYPES.primitive_rule
def _in_any_case(flag: PrimitiveTypeInfo) -> PrimitiveConstructorSpec[str] | None:
    names = get_args(flag.type)
    # tyro takes a word such as -x for a flag, unless it checks the names itself.
    if flag.type_origin is not Literal or any(name.startswith("-") for name in names):
        return None
    known = {tidy(name): name for name in names}

    def read(words: list[str]) -> str:
        require_choice("name", tidy(words[0]), known)
        return known[tidy(words[0])]

    return PrimitiveConstructorSpec(
        nargs=1,
        metavar=f"{{{','.join(names)}}}",
        instance_from_str=read,
        is_instance=lambda value: value in names,
        str_from_instance=lambda name: [name],
    )


def _with_one_spacing(words: list[str]) -> list[str]:
    """Two numbers after --panel-spacing become one word, so that a file's name may follow one.

    To a flag with no fixed count, tyro gives every word up to the next flag.
    """
    for i, word in enumerate(words[:-2]):
        if tidy(word) == "--panel-spacing" and re.fullmatch(r"[-+.\deE]+", words[i + 2]):
            return [*words[: i + 1], " ".join(words[i + 1 : i + 3]), *words[i + 3 :]]
    return words
