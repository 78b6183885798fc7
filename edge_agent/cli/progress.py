"""Progress on standard error: a live bar on a terminal, and a line for each tenth anywhere else."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn


@contextmanager
def progress_bar(quiet: bool, after_s: float = 0.0) -> Iterator[Callable[[float, str], None]]:
    """Yields a function of the share done and a description. `quiet` drops the lines, not the bar.

    No line comes before `after_s`, so that a quick run prints none.
    """
    console = Console(stderr=True)
    if console.is_interactive:
        columns = (
            BarColumn(bar_width=12),
            TaskProgressColumn(),
            TextColumn("{task.description}", markup=False),
        )
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task("", total=1)
            yield lambda share, text: bar.update(task, completed=share, description=text)
        return

    tenths_shown, from_s = 0, time.monotonic() + after_s

    def print_line(share: float, text: str) -> None:
        nonlocal tenths_shown
        if not quiet and int(share * 10) > tenths_shown and time.monotonic() >= from_s:
            tenths_shown = int(share * 10)
            print(f"{share:4.0%}  {text}", file=sys.stderr, flush=True)

    yield print_line
