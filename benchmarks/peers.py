"""The agent beside NREL SAM's peak shaving and a receding-horizon program, under an any-hour monthly charge.

Usage: peers.py FOLDER [--closed-loop], where FOLDER holds the public traces.

SAM sizes its own battery, at a quarter of the site's peak for 2.08 hours, used from 15 to 95%. Its
power, deliverable energy and round-trip efficiency are then measured by cycling it, and every other
controller gets those. Export is cut off, and each trace's first month is only history.
"""

import sys
from datetime import UTC, datetime
from pathlib import Path
from statistics import fmean

import numpy as np
from PySAM import Battery, BatteryTools

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.accounts.storage_model import StorageModel
from edge_agent.policies.peak_program import LoadPaths, PeakCost, cheapest_peaks
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.window import Window
from sim_devices.rig import Rig

TRACES = ("steel_korea", "acn_jpl", "aew_pv_net", "epfl_dcfc")
DAY, YEAR = 96, 365 * 96
POWER_SHARE, HOURS = 0.25, 327 / 157
ANY_HOUR = Tariff((DemandCharge(Window.parse("00:00-24:00")),))


def sam_model(load_kw, power_kw):
    model = Battery.default("StandaloneBatteryCommercial")
    BatteryTools.battery_model_sizing(model, power_kw, HOURS * power_kw, 500 if power_kw > 50 else 100)
    model.Lifetime.assign({"system_use_lifetime_output": 0, "analysis_period": 1})
    model.BatterySystem.batt_replacement_option = 0
    model.BatteryCell.assign({"batt_minimum_SOC": 15, "batt_maximum_SOC": 95, "batt_initial_SOC": 95})
    model.BatteryDispatch.assign({"batt_dispatch_choice": 0, "batt_dispatch_auto_can_gridcharge": 1})
    model.Load.assign({"load": list(load_kw), "crit_load": [0.0] * YEAR})
    model.Simulation.timestep_minutes = 15
    model.AdjustmentFactors.batt_adjust_timeindex = [0.0] * YEAR
    model.GridLimits.grid_curtailment = [1e38] * YEAR
    return model


def sam_grid_kw(load_kw, power_kw, looks_behind):
    model = sam_model(load_kw, power_kw)
    model.BatteryDispatch.batt_dispatch_load_forecast_choice = int(looks_behind)
    model.execute()
    return load_kw - np.array(model.Outputs.batt_power)


def sam_battery(power_kw):
    """Power, deliverable energy and round-trip efficiency, from a burst at full power and then a cycle at half."""
    model, plan_kw = sam_model(np.full(YEAR, 10 * power_kw), power_kw), np.zeros(YEAR)
    plan_kw[:2], plan_kw[8:48], plan_kw[DAY : DAY + 40], plan_kw[DAY + 48 : 2 * DAY] = 2, -0.5, 0.5, -0.5
    model.BatteryDispatch.assign({"batt_dispatch_choice": 2, "batt_custom_dispatch": list(power_kw * plan_kw)})
    model.execute()
    given_kw = np.array(model.Outputs.batt_power)
    out_kwh, in_kwh = given_kw[DAY : DAY + 40].sum() / 4, -given_kw[DAY + 48 : 2 * DAY].sum() / 4
    return given_kw[0], out_kwh, out_kwh / in_kwh


def receding_horizon_kw(load_kw, months, model, forecast):
    """Each quarter hour, it plans a day ahead for the least peak above the month's, and takes the first step."""
    grid_kw, energy, peaks = load_kw.copy(), model.capacity, {}
    demands, everywhere = load_kw / 4, np.ones(DAY, dtype=bool)
    for now in np.flatnonzero(months >= 0):
        level = billed = peaks.get(months[now], 0.0)
        ahead = np.append(demands[now], forecast(demands, np.arange(now + 1, now + DAY)))
        if ahead.max() > billed:
            paths = LoadPaths(ahead[None], everywhere, (PeakCost(everywhere, billed, ((np.inf, 1.0),)),))
            level = cheapest_peaks(paths, np.ones(1), model, energy).peaks[0, 0]
        room = (model.capacity - energy) / model.efficiency
        given = np.clip(demands[now] - level, -min(model.charge_rate, room), min(model.rate, energy))
        energy = max(energy - given * (1 if given > 0 else model.efficiency), 0.0)
        grid_kw[now] -= 4 * given
        peaks[months[now]] = max(billed, grid_kw[now] / 4)
    return grid_kw


def yesterday(demands, times):
    return demands[times - DAY]


def typical_week(demands, times):
    return np.mean([demands[times - 7 * DAY * weeks] for weeks in (1, 2, 3, 4)], axis=0)


def compare(path, closed_loop):
    read = Trace.read(path)
    trace = Trace(read.start_s, read.step_s, read.kw.clip(min=0))
    year_s = int(datetime(datetime.fromtimestamp(trace.start_s, UTC).year, 1, 1, tzinfo=UTC).timestamp())
    load_kw = trace.between(year_s, year_s + 900 * YEAR)
    months = (year_s + 900 * np.arange(YEAR)).astype("M8[s]").astype("M8[M]").astype(int)
    months = np.where(np.isnan(load_kw) | (months == months[~np.isnan(load_kw)][0]), -1, months)
    load_kw = np.nan_to_num(load_kw)

    def mean_peak_kw(grid_kw):
        return fmean(grid_kw[months == month].max() for month in np.unique(months[months >= 0]))

    nominal_kw = POWER_SHARE * load_kw.max()
    power_kw, usable_kwh, efficiency = sam_battery(nominal_kw)
    store, recharge = (
        StorageRating(power_kw, usable_kwh / efficiency**0.5, 0, efficiency**0.5),
        Recharge(power_kw, efficiency),
    )
    model = StorageModel(usable_kwh, power_kw / 4, power_kw / 4, efficiency)
    rows = {
        "no storage": mean_peak_kw(load_kw),
        "SAM, looking behind": mean_peak_kw(sam_grid_kw(load_kw, nominal_kw, looks_behind=True)),
        "LP on yesterday": mean_peak_kw(receding_horizon_kw(load_kw, months, model, yesterday)),
        "LP on a typical week": mean_peak_kw(receding_horizon_kw(load_kw, months, model, typical_week)),
    }
    runs = [("anytime", "anytime", None), ("guided", "guided", None)]
    for title, policy, rig in runs + [("guided, closed loop", "guided", Rig(15))] * closed_loop:
        periods = backtest(Study(trace, ANY_HOUR, rig=rig), [Case(policy, store, recharge=recharge)])[0].periods
        rows[title] = fmean(period.peak_kw for period in periods)
    rows["SAM, seeing ahead"] = mean_peak_kw(sam_grid_kw(load_kw, nominal_kw, looks_behind=False))
    rows["hindsight"] = fmean(period.hindsight_kw for period in periods)

    print(f"\n{path.stem}: {power_kw:.1f} kW, {usable_kwh:.1f} kWh deliverable, {efficiency:.1%} round trip")
    for title, peak_kw in rows.items():
        share = (rows["no storage"] - peak_kw) / (rows["no storage"] - rows["hindsight"])
        print(f"  {title:<22}{peak_kw:8.1f} kW{share:7.2f} of hindsight's cut", flush=True)


if __name__ == "__main__":
    for name in TRACES:
        compare(Path(sys.argv[1]) / f"{name}.csv", "--closed-loop" in sys.argv)
