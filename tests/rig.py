"""A small site that many tests share: 250 kW and 500 kWh, with a window from noon."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ratings import StorageRating
from edge_agent.config.tariff import TariffFile, tariff_of
from edge_agent.control.settings import UnitSpec
from edge_agent.study.plant_tracker import PlantTracker
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.window import Window
from edge_agent.toml_file import validated

NOON_S = int(datetime(2025, 6, 2, 12, tzinfo=UTC).timestamp())
DAY_S = 86_400
STORE = StorageRating(250, 500)

SITE_FILE = """
[site]
timezone = "UTC"
state_dir = "state"

[meter]
profile = "sunspec-meter"
link = "tcp://127.0.0.1:5020"
unit = 1

[[storage]]
profile = "sunspec-der"
link = "tcp://127.0.0.1:5021"
unit = 1
power_kw = 250
energy_kwh = 500

[[charge]]
name = "on-peak"
window = "12:00-18:00"
interval_minutes = 15
billing = "month"

[policy]
name = "anytime"
bounds_kw = [100, 600]
"""


def site_file(folder, changes=()):
    """Writes SITE_FILE with each old text in `changes` replaced by its new one."""
    text = SITE_FILE
    for old, new in dict(changes).items():
        assert old in text
        text = text.replace(old, new)
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def accounts(window="12:00-18:00", store=STORE, bounds_kw=(100, 600), billing="month", minutes=15, recharge=None):
    return Accounts(Tariff((DemandCharge(Window.parse(window), minutes, billing),)), store, bounds_kw, recharge)


def tariff(*charges, energy=(), zone=UTC, **calendar):
    file = validated({"charge": list(charges), "energy": list(energy), "tariff": calendar}, TariffFile, "test", Path())
    return tariff_of(file.tariff, file.charge, file.energy, zone)


def ledger(*arguments, **named):
    return accounts(*arguments, **named).ledgers[0]


def interval(start_s, load_kw, storage_kw=0.0, quality="counter"):
    return Interval(start_s, 900, (load_kw - storage_kw) / 4, storage_kw / 4, storage_kw / 4, 900, quality)


def trace_from_noon(kw, step_s=900):
    return Trace(NOON_S, step_s, np.array(kw, dtype=float))


def load_file(folder, days):
    """`days` maps a number of days after 2 June to the kW of each quarter hour from noon."""
    rows = [f"{Trace.stamp(NOON_S + day * DAY_S + n * 900)},{kw}" for day in days for n, kw in enumerate(days[day])]
    (folder / "load.csv").write_text("\n".join(["timestamp,kw", *rows]))
    return folder / "load.csv"


def run_window(trace, span_s, book, planner, rig, watch=None, specs=(), energy_kwh=None):
    """Every poll of the closed loop. Returns the discharge less the charge, by interval start."""
    specs = specs or [UnitSpec("battery", book.store)]
    energy_kwh = specs[0].store.usable_kwh if energy_kwh is None else energy_kwh
    tracker = PlantTracker(trace, span_s, book, planner, replace(rig, polls_in_full=True), specs, energy_kwh)
    tracker.watch = watch
    return {
        start_s: tracker.play(book.charge.slot_at(start_s), None) for start_s in range(*span_s, book.charge.interval_s)
    }
