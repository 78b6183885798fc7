"""The policies under stacked charges, as a share of the demand charges that hindsight saves.

Usage: tariffs.py TRACES TARIFFS, the folders of the public traces and URDB records. The store has a quarter
of the site's peak for two hours, with the default losses, reserve and recharging.
"""

import sys
from pathlib import Path

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.config.tariff_file import read_tariff
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.scoring import share_of_hindsight
from edge_agent.study.trace import Trace

TRACES = ("steel_korea", "acn_jpl", "aew_pv_net", "epfl_dcfc")
TARIFFS = ("pge-e19-secondary", "entergy-arkansas-lps-tou")
POLICIES = ("anytime", "threshold", "yesterday", "guided")


def main():
    print(f"{'':38}" + "".join(f"{name:>11}" for name in POLICIES))
    for tariff_name in TARIFFS:
        tariff = read_tariff(Path(sys.argv[2]) / f"{tariff_name}.json").tariff
        for name in TRACES:
            trace = Trace.read(Path(sys.argv[1]) / f"{name}.csv")
            power_kw = trace.kw.max() / 4
            store = StorageRating(
                power_kw, 2 * power_kw, StorageRating.DEFAULT_RESERVE_PCT, StorageRating.DEFAULT_EFFICIENCY
            )
            cases = [Case(policy, store, recharge=Recharge(power_kw, store.efficiency**2)) for policy in POLICIES]
            shares = (share_of_hindsight(result.periods) for result in backtest(Study(trace, tariff), cases))
            print(f"{tariff_name:26}{name:12}" + "".join(f"{share:11.2f}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
