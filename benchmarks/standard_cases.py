"""The sites, tariffs and battery of the standard benchmark, its yardstick, and its bill. The prices are invented.

Each site plays three months after one of history. The battery has a fifth of the site's peak for two hours, a 10%
reserve and 95% each way. Perfect foresight is one linear program a month, from a full store to a full one, that never
discharges into export.
"""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.config.tariff import TariffFile, tariff_of
from edge_agent.study.case import Study
from edge_agent.study.trace import Trace
from edge_agent.tariff.bill import bills, by_period
from edge_agent.tariff.tariff import billed_in
from edge_agent.toml_file import validated

# Fixed before any tuning. Each site is given with its month of history.
TUNING = {
    "steel_korea": 3,
    "aew_pv_net": 2,
    "acn_jpl": 6,
    "epfl_dcfc": 3,
    "pieg_electroplating": 1,
    "pieg_office_small": 8,
    "pieg_school_medium": 4,
    "simbench_g0a": 5,
    "simbench_g1b": 9,
    "simbench_g3a": 7,
    "simbench_g5a": 2,
    "simbench_l2m": 6,
}
REPORTED = {
    "polito_campus": 4,
    "pieg_toolmaker": 8,
    "pieg_office_medium": 1,
    "pieg_school_small": 9,
    "pieg_school_large": 2,
    "simbench_g0m": 6,
    "simbench_g1a": 3,
    "simbench_g2a": 7,
    "simbench_g3m": 5,
    "simbench_g4b": 8,
    "simbench_g6a": 1,
    "simbench_l0a": 4,
}
POWER_SHARE, HOURS = 0.2, 2
EXPORT = {"export_price_per_kwh": 0.04}
ANY_HOUR = {"name": "any hour", "window": "00:00-24:00", "price_per_kw": 15}
EVENING = {"name": "evening", "window": "16:00-21:00", "price_per_kw": 12}
BY_HOURS = [{"window": "16:00-21:00", "price_per_kwh": 0.26}, {"price_per_kwh": 0.12}]
AFTERNOON = {"name": "afternoon", "window": "12:00-18:00", "price_per_kw": 15}
TARIFFS = {
    "any-hour": {"charge": [ANY_HOUR]},
    "window": {"charge": [AFTERNOON]},
    "test": {"charge": [ANY_HOUR, EVENING], "energy": [each | EXPORT for each in BY_HOURS]},
    "hourly": {"charge": [ANY_HOUR], "energy": [{"price_per_kwh": 0.15, "prices_file": "prices.csv"} | EXPORT]},
}
WEAR_COSTS = {"test": 0.04, "hourly": 0.02}


def study_of(shared, site, tariff_name, months=3):
    """`hourly` adds a year of German day-ahead prices to its fixed price."""
    whole = Trace.read(Path(shared, "traces", f"{site}.csv"))
    year, month = datetime.fromtimestamp(whole.start_s + 86_400, UTC).year, (TUNING | REPORTED)[site]
    from_s, to_s = (
        int(datetime(year + (m - 1) // 12, (m - 1) % 12 + 1, 1, tzinfo=UTC).timestamp())
        for m in (month, month + months + 1)
    )
    with TemporaryDirectory() as folder:
        if tariff_name == "hourly":
            Path(folder, "prices.csv").write_text(_shifted_prices(shared, year))
        file = validated(TARIFFS[tariff_name], TariffFile, tariff_name, Path(folder))
        tariff = tariff_of(file.tariff, file.charge, file.energy, UTC).on_wall_clock(None)
    power_kw = POWER_SHARE * float(np.nanmax(whole.kw))
    store = StorageRating(power_kw, HOURS * power_kw, 10, 0.95, WEAR_COSTS.get(tariff_name, 0.0))
    return Study(whole.part(from_s, to_s), tariff), store, Recharge(store.power_kw, store.efficiency**2)


def _shifted_prices(shared, year):
    """By the wall clock, and moved by whole weeks so that weekdays stay. The 52 weeks repeat to cover both ends."""
    rows = [line.split(",") for line in Path(shared, "prices", "de_day_ahead.csv").read_text().split()[1:]]
    by_hour = {datetime.fromisoformat(stamp[:19]): price for stamp, price in rows}
    first, weeks, hours = min(by_hour), round((year - 2019) * 365.25 / 7), 52 * 168
    lines, price = ["timestamp,price_per_kwh"], rows[0][1]
    for hour in range(-168, hours + 2 * 168):
        price = by_hour.get(first + timedelta(hours=hour % hours), price)  # Spring skips an hour.
        lines.append(f"{first + timedelta(weeks=weeks, hours=hour):%Y-%m-%dT%H:%M},{price}")
    return "\n".join(lines)


def played(study):
    """The start and the load of each interval after the month of history."""
    intervals = [(slot.start_s, kw) for slot, kw in study.intervals if slot.start_s >= study.played[0][0][0].start_s]
    return np.array([start_s for start_s, _ in intervals]), np.array([kw for _, kw in intervals])


def saving(study, store, storage_kw):
    """On demand, and on energy after wear. A store that ends short of full pays for its refill."""
    starts_s, load_kw = played(study)
    before, after = (bills(study.tariff, starts_s, kw) for kw in (load_kw, load_kw - storage_kw))
    demand = sum(bill.demand_cost for bill in before) - sum(bill.demand_cost for bill in after)
    energy = sum(bill.energy_cost for bill in before) - sum(bill.energy_cost for bill in after)
    given_kwh, taken_kwh = storage_kw.clip(min=0).sum() / 4, -storage_kw.clip(max=0).sum() / 4
    refill = max(given_kwh / store.efficiency**2 - taken_kwh, 0) * np.median(study.tariff.energy_prices(starts_s)[0])
    return demand, energy - store.wear_cost_per_kwh * given_kwh - refill


def foresight_kw(study, store):
    starts_s, load_kw = played(study)
    return np.concatenate(
        [_month_kw(study.tariff, store, starts_s[part], load_kw[part]) for _, part in by_period(study.charge, starts_s)]
    )


def _month_kw(tariff, store, starts_s, load_kw):
    """The columns are discharge, charge, import and energy for each interval, and then the peaks."""
    count, one, (prices, export_prices) = len(load_kw), sparse.identity(len(load_kw)), tariff.energy_prices(starts_s)
    export_prices, none, charges = np.minimum(export_prices, prices), 0 * one, len(tariff.charges)
    costs = (
        np.concatenate(
            [store.wear_cost_per_kwh + 1e-6 - export_prices, export_prices, prices - export_prices, np.zeros(count)]
        )
        / 4
    )
    peak_prices = [charge.price.tiers[0].per_kw for charge in tariff.charges]
    no_peaks = sparse.csr_matrix((count, charges))
    upper = [sparse.hstack([-one, one, -one, none, no_peaks])]
    for number, charge in enumerate(tariff.charges):
        inside = billed_in(charge, starts_s)
        peak = np.outer(-np.ones(count), np.arange(charges) == number)
        upper.append(sparse.hstack([none, none, one, none, peak]).tocsr()[inside])
    upper = sparse.vstack(upper)
    balance = sparse.hstack([one / 4, -one / 4 * store.efficiency**2, none, one - sparse.eye(count, k=-1), no_peaks])
    most = [load_kw.clip(0, store.power_kw), np.full(count, store.power_kw), np.full(count, np.inf)]
    most = np.concatenate([*most, np.full(count, store.usable_kwh), np.full(charges, np.inf)])
    least = np.zeros(len(most))
    least[4 * count - 1] = store.usable_kwh
    found = linprog(
        np.append(costs, peak_prices),
        upper,
        np.append(-load_kw, np.zeros(upper.shape[0] - count)),
        balance,
        store.usable_kwh * (np.arange(count) == 0),
        np.column_stack([least, most]),
    )
    return found.x[:count] - found.x[count : 2 * count]
