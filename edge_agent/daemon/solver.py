"""Solves each interval's plan on another thread, so that the poll loop never waits for it."""

from __future__ import annotations

import asyncio
import time
from concurrent.futures import Future, ThreadPoolExecutor

from edge_agent.control.scheduler import PlanJob

TOO_SLOW_S = 30.0
"""A plan that is given up sooner than this was just asked for late in its interval."""


class Solver:
    def __init__(self) -> None:
        self.solved: PlanJob | None = None
        self.failure: str | None = None
        """Why the latest plan to finish could not be solved."""
        self._wanted: PlanJob | None = None
        self._thread = ThreadPoolExecutor(1, "solver")
        self._job: Future[None] | None = None

    def submit(self, plan: PlanJob) -> None:
        """An older plan that is still being solved is given up."""
        self._wanted = plan
        self._job = self._thread.submit(self._solve, plan)

    async def finished(self) -> None:
        """For an accelerated clock, which would otherwise run ahead of the solver."""
        if self._job and not self._job.done():
            await asyncio.wrap_future(self._job)

    def close(self) -> None:
        self._wanted = None
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _solve(self, plan: PlanJob) -> None:
        started_s = time.monotonic()
        try:
            if plan.solve(lambda: self._wanted is plan):
                self.solved, self.failure = plan, None
            elif time.monotonic() - started_s > TOO_SLOW_S:
                self.failure = "it did not finish before the next plan was due"
        except Exception as error:  # Whatever it was, holding the last level beats stopping.
            self.failure = f"{type(error).__name__}: {error}"
