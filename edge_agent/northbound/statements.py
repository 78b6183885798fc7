"""Has a statement drawn up in a child process, so that the agent neither loads what that needs nor waits for it."""

from __future__ import annotations

import asyncio
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Literal

from edge_agent.errors import UserError
from edge_agent.northbound.children import end_child

TIMEOUT_S = 300.0
FIRST_TRY_SHARE = 0.6
NICENESS = 10

Format = Literal["html", "json", "csv"]


class StatementFailed(UserError):
    """The fault is the gateway's, not the request's, so the same request may work later."""


async def statement_bytes(
    site_file: Path, month: str | None, file_format: Format, timeout_s: float = TIMEOUT_S
) -> bytes:
    """What `edge-agent statement` writes. Its refusal, as of a month without records, is raised as a UserError."""
    try:
        with tempfile.TemporaryDirectory(prefix="edge-agent-statement-") as folder:
            out = Path(folder) / f"statement.{file_format}"
            arguments = [f"--config={site_file}", f"--out={out}", *([] if month is None else [f"--month={month}"])]
            try:
                await _run(arguments, timeout_s * FIRST_TRY_SHARE)
            except StatementFailed:  # Perfect foresight may be more than a small gateway can solve.
                await _run([*arguments, "--no-foresight"], timeout_s * (1 - FIRST_TRY_SHARE))
            return await asyncio.to_thread(out.read_bytes)
    except OSError as error:
        raise StatementFailed(f"cannot draw up the statement ({error}): check the free space and memory") from error


async def _run(arguments: list[str], timeout_s: float) -> None:
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "edge_agent", "statement", *arguments),
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        _give_way(child.pid)
        _, said = await asyncio.wait_for(child.communicate(), timeout_s)
    except TimeoutError:
        raise StatementFailed("the statement took too long: run edge-agent statement by hand") from None
    finally:
        await end_child(child)
    if child.returncode:
        lines = said.decode(errors="replace").splitlines()
        if reasons := [line.removeprefix("error: ") for line in lines if line.startswith("error: ")]:
            raise UserError("; ".join(reasons))
        raise StatementFailed(f"the statement failed with code {child.returncode}: run edge-agent statement to see why")


def _give_way(pid: int) -> None:
    """For the processor and, when it runs out, for memory. A sandbox may forbid either."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, NICENESS)
    with suppress(OSError):
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")
