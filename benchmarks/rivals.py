"""Other controllers on the standard benchmark's cases. Each gives the storage's power in the intervals that are played.

EMHASS is needed only here: pip install "emhass==0.18.*", best in an environment of its own.
"""

import asyncio
import logging
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from standard_cases import played, saving

from edge_agent.tariff.bill import by_period
from edge_agent.tariff.tariff import billed_in

DAY, WEEK_S = 96, 7 * 86_400
PEAK_SHAVING, RETAIL_RATES = 0, 4
EMHASS_EVERY = 8
"""It plans again after this many intervals, and in any in which the load is above a peak."""


def followed_kw(wishes_kw, load_kw, store):
    """By the benchmark's battery, which does not export."""
    given_kw, energy_kwh = np.zeros(len(load_kw)), store.usable_kwh
    for now, wish_kw in enumerate(wishes_kw):
        given_kw[now], energy_kwh = step(wish_kw, load_kw[now], energy_kwh, store)
    return given_kw


def step(wish_kw, load_kw, energy_kwh, store):
    room_kw = 4 * (store.usable_kwh - energy_kwh) / store.efficiency**2
    given_kw = np.clip(wish_kw, -min(store.power_kw, room_kw), min(store.power_kw, 4 * energy_kwh, max(load_kw, 0)))
    return given_kw, max(energy_kwh - given_kw / 4 * (1 if given_kw > 0 else store.efficiency**2), 0)


def sam_kw(study, store, _):
    """NREL SAM on yesterday's load: the better of its peak shaving and its dispatch for retail rates, on this site.

    Its battery is sized to match, and its plan is played on ours.
    """
    from peers import YEAR, sam_model

    starts_s, load_kw = played(study)
    year_s = int(datetime(datetime.fromtimestamp(study.trace.start_s, UTC).year, 1, 1, tzinfo=UTC).timestamp())
    year_kw, places = np.zeros(YEAR), (starts_s - year_s) // 900 % YEAR
    year_kw[((study.trace.start_s - year_s) // 900 + np.arange(len(study.trace.kw))) % YEAR] = study.trace.kw
    tried = []
    for choice in (PEAK_SHAVING, RETAIL_RATES):
        model = sam_model(np.nan_to_num(year_kw).clip(min=0), store.power_kw)
        model.BatteryCell.assign({"batt_minimum_SOC": 12, "batt_maximum_SOC": 100, "batt_initial_SOC": 100})
        model.BatteryDispatch.assign({"batt_dispatch_choice": choice, "batt_dispatch_load_forecast_choice": 1})
        model.BatteryDispatch.assign({"batt_cycle_cost_choice": 1, "batt_cycle_cost": [store.wear_cost_per_kwh]})
        model.ElectricityRates.assign(_sam_rates(study.tariff, int(starts_s[0])))
        if study.tariff.price_files:
            prices = np.full(YEAR, np.median(study.tariff.energy_prices(starts_s)[0]))
            prices[places] = study.tariff.energy_prices(starts_s)[0]
            model.ElectricityRates.assign({"ur_en_ts_buy_rate": 1, "ur_ts_buy_rate": prices.tolist()})
        model.execute()
        tried.append(followed_kw(np.array(model.Outputs.batt_power)[places], load_kw, store))
    return max(tried, key=lambda storage_kw: sum(saving(study, store, storage_kw)))


def _sam_rates(tariff, midnight_s):
    """One period for each price of the first day. Hourly prices get one period, and a series then replaces it."""
    hours_s, (any_hour, *timed) = midnight_s + 3600 * np.arange(24), tariff.charges
    prices, export_prices = tariff.energy_prices(hours_s)
    prices = np.full(24, prices.mean()) if tariff.price_files else prices
    levels, period_of = np.unique(prices, return_inverse=True)
    inside = billed_in(timed[0], hours_s) if timed else np.zeros(24, dtype=bool)
    rates = {"ur_ec_tou_mat": [[n + 1, 1, 1e38, 0, price, export_prices[0]] for n, price in enumerate(levels)]}
    rates |= dict.fromkeys(("ur_ec_sched_weekday", "ur_ec_sched_weekend"), [(period_of + 1).tolist()] * 12)
    rates |= dict.fromkeys(("ur_dc_sched_weekday", "ur_dc_sched_weekend"), [(inside + 1).tolist()] * 12)
    rates["ur_dc_tou_mat"] = [[1, 1, 1e38, 0], [2, 1, 1e38, timed[0].price.tiers[0].per_kw if timed else 0]]
    rates["ur_dc_flat_mat"] = [[month, 1, 1e38, any_hour.price.tiers[0].per_kw] for month in range(12)]
    return rates | {"ur_dc_enable": 1, "ur_metering_option": 2}


def emhass_kw(study, store, _):
    """The better, on this site, of two forecasts: the mean of four like weekdays, and their highest."""
    tried = [_emhass_on(forecast, study, store) for forecast in (np.nanmean, np.nanmax)]
    return max(tried, key=lambda storage_kw: sum(saving(study, store, storage_kw)))


def _emhass_on(forecast, study, store):
    """Its day-ahead program on that forecast, with the present load known and the peaks so far.

    Between solves the plan is followed, but never so as to charge above a peak that it did not plan.
    """
    import pandas as pd

    (starts_s, load_kw), tariff, program = played(study), study.tariff, _emhass_program(study, store)
    given_kw, energy_kwh, is_several = np.zeros(len(load_kw)), store.usable_kwh, len(study.tariff.charges) > 1
    for _, part in by_period(study.charge, starts_s):
        peaks_kw, planned_at = np.zeros(len(tariff.charges)), -EMHASS_EVERY
        for now in range(part.start, part.stop):
            start_s = int(starts_s[now])
            times_s = start_s + 900 * np.arange(DAY)
            inside = np.array([billed_in(charge, times_s) for charge in tariff.charges])
            if now - planned_at >= EMHASS_EVERY or load_kw[now] > peaks_kw[inside[:, 0]].min():
                weeks = [study.trace.between(start_s - n * WEEK_S, start_s - n * WEEK_S + 86_400) for n in (1, 2, 3, 4)]
                ahead_kw = np.append(load_kw[now], forecast(weeks, axis=0)[1:])
                index, (prices, export_prices) = (
                    pd.to_datetime(times_s, unit="s", utc=True),
                    tariff.prices_ahead(start_s, DAY),
                )
                plan = program.perform_naive_mpc_optim(
                    pd.DataFrame({"unit_load_cost": prices, "unit_prod_price": export_prices}, index),
                    pd.Series(1000 * (-ahead_kw).clip(min=0), index),
                    pd.Series(1000 * ahead_kw.clip(min=0), index),
                    DAY,
                    soc_init=0.1 + 0.9 * min(energy_kwh / store.usable_kwh, 1),
                    soc_final=1.0,
                    current_period_peak=list(1000 * peaks_kw) if is_several else 1000 * peaks_kw[0],
                    capacity_charge_window=(1.0 * inside).tolist() if is_several else None,
                )
                planned_at, planned_kw = now, plan["P_batt"].to_numpy() / 1000
            level_kw = max(peaks_kw[inside[:, 0]].min(), ahead_kw[now - planned_at] - planned_kw[now - planned_at])
            wish_kw = max(planned_kw[now - planned_at], load_kw[now] - level_kw)
            given_kw[now], energy_kwh = step(wish_kw, load_kw[now], energy_kwh, store)
            peaks_kw = np.where(inside[:, 0], np.maximum(peaks_kw, load_kw[now] - given_kw[now]), peaks_kw)
    return given_kw


def _emhass_program(study, store):
    import emhass
    import pandas as pd
    from emhass import utils
    from emhass.optimization import Optimization

    root, log = Path(emhass.__file__).parent, logging.getLogger("emhass")
    log.setLevel(logging.ERROR)
    paths = {"root_path": root, "data_path": root / "data", "associations_path": root / "data" / "associations.csv"}
    config = asyncio.run(utils.build_config(paths, log, root / "data" / "config_defaults.json"))
    prices = [charge.price.tiers[0].per_kw for charge in study.tariff.charges]
    config |= {
        "optimization_time_step": 15,
        "number_of_deferrable_loads": 0,
        "set_use_battery": True,
        "set_use_pv": True,
    }
    config |= dict.fromkeys(("battery_discharge_power_max", "battery_charge_power_max"), 1000 * store.power_kw)
    config |= dict.fromkeys(("maximum_power_from_grid", "maximum_power_to_grid"), 10_000 * store.power_kw)
    config |= {"battery_minimum_state_of_charge": 0.1, "battery_maximum_state_of_charge": 1.0}
    config |= {"battery_nominal_energy_capacity": 1000 * store.energy_kwh, "lp_solver_mip_rel_gap": 0.001}
    config |= {
        "weight_battery_discharge": store.wear_cost_per_kwh,
        "capacity_cost_per_kw": prices if prices[1:] else prices[0],
    }
    params = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, log))
    parts = utils.get_yaml_parse(params, log)
    parts[0]["optimization_time_step"] = pd.Timedelta(minutes=15)
    return Optimization(*parts, "unit_load_cost", "unit_prod_price", "profit", paths, log, num_timesteps=DAY)
