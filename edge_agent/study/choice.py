"""Which policy a site should run. `init` installs it, and `backtest`, `size` and `demo` show it."""

from __future__ import annotations

from collections.abc import Sequence

from edge_agent.study.backtest import Progress, backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.comparison import recommended
from edge_agent.study.scoring import Result
from edge_agent.tariff.tariff import Tariff


def candidates(tariff: Tariff, can_trade: bool) -> list[str]:
    """Simplest first. Storage can trade if the agent recharges it."""
    return ["anytime", "guided", *["economic"] * (can_trade and bool(tariff.prices_energy or tariff.calls))]


def chosen(tariff: Tariff, results: Sequence[Result]) -> Result | None:
    """Of `results` for one battery. None unless they hold every candidate."""
    by_name = {result.case.policy: result for result in results}
    names = candidates(tariff, results[0].case.recharge is not None)
    if not by_name.keys() >= set(names):
        return None
    return by_name[recommended([by_name[name] for name in names]) or names[0]]


def choose(study: Study, case: Case, progress: Progress | None = None) -> Result:
    """Back-tests each candidate on the battery of `case`."""
    cases = [case._replace(policy=name) for name in candidates(study.tariff, case.recharge is not None)]
    result = chosen(study.tariff, backtest(study, cases, progress))
    assert result
    return result
