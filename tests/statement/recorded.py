"""A site whose database is written directly, so that a test can have weeks of records at once."""

from contextlib import closing
from datetime import UTC, datetime

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.outcome import Outcome
from edge_agent.config.loading import load_site
from edge_agent.database.database import Database
from edge_agent.database.rows import Batch, Event
from edge_agent.statement.figures import statement_of
from tests.rig import SITE_FILE

NOON = '[[charge]]\nname = "on-peak"\nwindow = "12:00-18:00"\nprice_per_kw = 10\n'
USABLE_KWH = 427.5


def at(day, hour=0.0, month=6):
    return int(datetime(2025, month, day, tzinfo=UTC).timestamp() + 3600 * hour)


class Recorded:
    def __init__(self, folder, tariff=NOON, policy="", zone="UTC"):
        self.config = folder / "site.toml"
        devices = SITE_FILE.partition("[[charge]]")[0].replace("UTC", zone)
        self.config.write_text(f"{devices}{tariff}\n[policy]\n{policy}\n")
        self.site, self.batch = load_site(self.config), Batch()
        self.site.state_dir.mkdir(exist_ok=True)
        self.length_s = self.site.file.demand_charge.interval_s

    def put(self, start_s, load_kw, storage_kw=0.0, quality="counter", shadow=False, kvar=None, seen_share=1.0):
        hours, grid_kw = seen_share * self.length_s / 3600, load_kw - storage_kw
        self.batch.intervals[shadow, start_s] = Interval(
            start_s,
            self.length_s,
            *(hours * kw for kw in (max(grid_kw, 0.0), storage_kw, max(storage_kw, 0.0))),
            seen_share * self.length_s,
            quality,
            export_kwh=hours * max(-grid_kw, 0.0),
            reactive_kvarh=kvar and hours * kvar,
        )

    def fill(self, from_s, to_s, load_kw=200.0, **more):
        for start_s in range(from_s, to_s, self.length_s):
            self.put(start_s, load_kw + start_s // self.length_s % 7, **more)

    def decide(self, start_s, level_kw, left_kwh=USABLE_KWH, peak_kw=0.0, causes="", shadow=False):
        level, peak, high = (kw * self.length_s / 3600 for kw in (level_kw, peak_kw, 900))
        outcome = Outcome("on-peak", start_s, level, 0.0, left_kwh, peak, 0.0, 0.0, high, True, None, causes)
        self.batch.outcomes[shadow, start_s] = outcome

    def event(self, time_s, message, event="mode_changed"):
        self.batch.events.append(Event(time_s, "info", event, message))

    def save(self):
        with closing(Database(self.site.state_dir, self.site.file.demand_charge, "anytime")) as database:
            database.save(self.batch)
        self.batch = Batch()

    def statement(self, month="2025-06", now_s=None):
        self.save()
        return statement_of(self.site, month, now_s or at(15, month=12))
