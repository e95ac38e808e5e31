"""What commands print: results on standard output, and all else on standard error."""

import json
import logging
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from risjax.activity import doing, log
from risjax.checks.calls import checked
from risjax.errors import Remark

_stderr = Console(stderr=True)  # only one, so that a note is written above the spinner


def print_json(record: dict[str, Any]) -> None:
    """One line of JSON. Arrays become lists."""
    print(json.dumps(record, allow_nan=False, default=lambda array: array.tolist()), flush=True)


def or_null(decibels: float) -> float | None:
    """JSON has no -inf."""
    return decibels if decibels > -math.inf else None


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], *, title: str | None = None
) -> None:
    console = Console()
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for header in headers:
        table.add_column(_plain(header), overflow="fold")
    for row in rows:
        table.add_row(*map(_plain, row))
    if title:
        console.print(_plain(title), style="bold", soft_wrap=True)
    if not console.is_terminal:
        console.width = 200  # a pipe has no width, and broken lines are hard to search
    console.print(table)


def note(message: str) -> None:
    _stderr.print(_plain(message), soft_wrap=True)


@contextmanager
def showing_remarks() -> Iterator[None]:
    """Each different `Remark` as one line, whatever Python's own settings for warnings are."""
    told, usual = set(), warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, Remark):
            usual(message, category, *place)
        elif str(message) not in told:
            told.add(str(message))
            note(f"remark: {message}")

    with warnings.catch_warnings(action="always", category=Remark):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@checked()
@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Show a progress bar on standard error, or in a log one line for each label.

    Returns:
        A context manager. It gives the function to pass as any `progress` argument.
    """
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    quiet = not console.is_terminal
    bar = Progress(*columns, console=console, transient=True, disable=quiet, redirect_stdout=False)
    with nullcontext() if quiet else bar:  # rich 13 prints an empty line, even when disabled
        task = bar.add_task("Compiling", total=None)

        def report(label: str, done: int, total: int) -> None:
            if label != bar.tasks[0].description:
                bar.reset(task)  # or the time left would follow the pace of other work
                if quiet:
                    note(label)
            bar.update(task, description=label, completed=done, total=total)

        yield report


@contextmanager
def working(what: str, *, in_logs: bool = False) -> Iterator[None]:
    """Show what is being done, and each step that is `doing`. Print no results inside.

    A terminal gets one line that comes and goes. Work that is known to be long is `in_logs` too.
    """
    status, level = _stderr.status(_plain(f"{what}…")), log.level

    def show(record: logging.LogRecord) -> bool:
        if _stderr.is_terminal:
            status.update(_plain(f"{record.getMessage()}…"))
        elif in_logs:
            note(f"{record.getMessage()}…")
        return False  # or a handler would show it again

    log.setLevel(logging.INFO)
    log.addFilter(show)
    try:
        with status if _stderr.is_terminal else nullcontext():
            doing(what)
            yield
    finally:
        log.removeFilter(show)
        log.setLevel(level)


def _plain(value: object) -> Text:
    """Users' text is shown as it is: neither markup nor terminal codes take effect."""
    return Text("".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(value)))
