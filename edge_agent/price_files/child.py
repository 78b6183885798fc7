"""Reads a price file in a process of its own, so that the agent neither holds the parsers nor waits for them."""

from __future__ import annotations

import asyncio
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

from edge_agent.errors import UserError
from edge_agent.price_files.series import PriceHints, PriceSeries

TIMEOUT_S = 300.0
NICENESS = 10
_COMMAND = (sys.executable, "-P", "-m", __name__)


class ReaderFailed(UserError):
    """The fault is the gateway's and not the file's, so the same file may be read later."""


async def read_in_child(path: Path, hints: PriceHints) -> PriceSeries:
    try:
        child = await asyncio.to_thread(Popen, _COMMAND, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)
    except OSError as error:
        raise ReaderFailed(f"{path} could not be read ({error.strerror}): check the gateway's free memory") from error
    try:
        found = await asyncio.wait_for(asyncio.to_thread(_ask, child, path, hints), TIMEOUT_S)
    except TimeoutError:
        raise ReaderFailed(f"{path} was not read in {TIMEOUT_S:g} s: keep a shorter time in it") from None
    except (OSError, EOFError, pickle.UnpicklingError):
        problem = f"reading {path} ended with code {child.returncode}"
        raise ReaderFailed(f"{problem}: run edge-agent check to see why") from None
    finally:
        child.kill()
    if isinstance(found, str):
        raise UserError(found)
    return found


def _ask(child: Popen[bytes], path: Path, hints: PriceHints) -> PriceSeries | str:
    """Both ends are this program, so they can speak pickle. Its protocol 5 fills the arrays straight from the pipe."""
    with child:
        assert child.stdin
        assert child.stdout
        with child.stdin:
            pickle.dump((path, hints), child.stdin)
        found: PriceSeries | str = pickle.load(child.stdout)
        return found


def _serve() -> None:
    # The agent comes first for the processor, and for memory when that runs out. A sandbox may forbid either.
    with suppress(OSError):
        os.nice(NICENESS)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    from edge_agent.price_files.reader import read_prices

    try:
        reply = pickle.dumps(read_prices(*pickle.load(sys.stdin.buffer)), protocol=5)
    except UserError as error:
        reply = pickle.dumps(str(error))
    sys.stdout.buffer.write(reply)


if __name__ == "__main__":
    _serve()
