"""Which policy a site should run. `init` installs it, and `backtest`, `size` and `demo` show it."""

from __future__ import annotations

from collections.abc import Sequence

from edge_agent.study.backtest import Progress, backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.comparison import recommended
from edge_agent.study.scoring import Result
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.window import MINUTES_A_DAY


def candidates(tariff: Tariff, recharges: bool) -> list[str]:
    """Return the policies to choose from, simplest first.

    `anytime` is left out where the storage recharges inside a window that never closes. Its guarantee does not hold
    there, and it takes many times longer to back-test than the others.
    """
    spans = [span for charge in tariff.charges for span in charge.window.spans]
    never_closes = any(span.end_minute - span.start_minute == MINUTES_A_DAY for span in spans)
    names = ["guided"] if recharges and never_closes else ["anytime", "guided"]
    return [*names, "economic"] if recharges and (tariff.prices_energy or tariff.calls) else names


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
