"""Each form of demand charge against the plain kW charge, as `economic`'s share of hindsight's demand saving.

Usage: forms.py TRACES SITE MONTH [DAYS] [FORM ...]. It plays the month after MONTH slot by slot or, with DAYS above 0,
that many of its days in simulated closed loop. The battery is the standard benchmark's. The prices are invented.
"""

import sys
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.config.tariff import TariffFile, tariff_of
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.scoring import share_of_hindsight
from edge_agent.study.trace import Trace
from edge_agent.tariff.calls import CalledEvent
from edge_agent.toml_file import validated
from sim_devices.rig import Rig

PLAIN = {"window": "00:00-24:00", "price_per_kw": 15}
BLOCKS = {"tiers": [{"per_kwh": 0.15, "up_to_kwh_per_kw": 100}, {"per_kwh": 0.05}]}


def forms(peak_kw):
    """`peak_kw` is that of the month of history."""
    contract = {"contract_kw": 0.75 * peak_kw, "excess_price_per_kw": 25}
    return {
        "plain": {"charge": [PLAIN]},
        "kva": {"charge": [PLAIN | {"quantity": "kva"}]},
        "power-factor": {"charge": [PLAIN | {"min_power_factor": 0.95}]},
        "rolling": {"charge": [PLAIN | {"interval_minutes": 30, "step_minutes": 15}]},
        "two-intervals": {"charge": [PLAIN, PLAIN | {"name": "half hours", "interval_minutes": 30}]},
        "contract": {"charge": [PLAIN | contract]},
        "overruns": {"charge": [PLAIN | contract | {"statistic": "overruns"}]},
        "top-days": {"charge": [PLAIN | {"statistic": "top-days", "top": 3}]},
        "top-intervals": {"charge": [PLAIN | {"statistic": "top-intervals", "top": 3}]},
        "calls": {"charge": [PLAIN]},
        "blocks": {"charge": [PLAIN | {"price_per_kw": 0}], "energy": [BLOCKS]},
    }


def calls(from_s):
    """Two hours on every seventh afternoon, from the month's second."""
    starts_s = (from_s + 86_400 * day + 15 * 3600 for day in range(1, 28, 7))
    return tuple(CalledEvent(start_s, start_s + 7200, 5.0) for start_s in starts_s)


def main():
    folder, site, month, days, *names = [*sys.argv[1:], *["0"] * (len(sys.argv) == 4)]
    whole = Trace.read(Path(folder, f"{site}.csv"))
    year = datetime.fromtimestamp(whole.start_s + 86_400, UTC).year
    from_s, played_s, to_s = (int(datetime(year, int(month) + n, 1, tzinfo=UTC).timestamp()) for n in range(3))
    trace = whole.part(from_s, played_s + 86_400 * int(days) if int(days) else to_s)
    power_kw = 0.2 * np.nanmax(whole.kw)
    case = Case("economic", StorageRating(power_kw, 2 * power_kw, 10, 0.95), recharge=Recharge(power_kw, 0.95**2))
    for name, tables in forms(float(np.nanmax(whole.between(from_s, played_s)))).items():
        if name in names or not names:
            file = validated(tables, TariffFile, name, Path())
            study = Study(
                trace, tariff_of(file.tariff, file.charge, file.energy, UTC), None, Rig() if int(days) else None
            )
            if name == "calls":
                study = replace(study, tariff=replace(study.tariff, calls=calls(played_s)))
            share = share_of_hindsight(backtest(study, [case])[0].periods)
            print(f"{site:18}{name:15}{'-' if share is None else f'{share:.2f}'}", flush=True)


if __name__ == "__main__":
    main()
