"""A known load, as inverter portals, loggers and billing systems write it. Each writer may change the steps."""

import math
import random
from dataclasses import replace
from datetime import timedelta

from tests.load_files.known import days, table
from tests.load_files.made_up import made_up_word, site
from tests.load_files.test_formats import zipped

MONITORS = [
    ("PV-Ertrag", "Netz", "Batterie", "Gesamtverbrauch", "Netzbezug", "Netzeinspeisung"),
    ("Solar", "Grid", "Powerwall", "Home", "From Grid", "To Grid"),
    ("Production", "Grid", "Battery", "Load", "Purchased", "Feed-in"),
    ("Inv1 Yield", "Grid power", "Battery power", "Consumption", "Import", "Export"),
]
PERIODS = [("Peak", "Off-peak"), ("Maximum_Load", "Light_Load"), ("HT", "NT"), ("Occupied", "Unoccupied"), ("1", "2")]


def _words(rng, choices):
    """Real words, or some of them made up."""
    unknown_share = rng.choice([0, 0, 0.3, 1])
    return [made_up_word(rng) if rng.random() < unknown_share else word for word in rng.choice(choices)]


def _site(rng, has_solar, minutes=(15, 30, 60)):
    return site(rng.random(), rng.choice(minutes), days=rng.choice([2, 3, 4]), has_solar=has_solar)


def _own_supply(rng, has_battery):
    """The steps at the meter, and the kWh of PV, battery and consumption in each."""
    steps, peak_share, flows, stored_kwh = _site(rng, False), rng.uniform(0.5, 2.5), {}, 0
    mean_kwh = sum(s.drawn for s in steps) / len(steps)
    for s in steps:
        hour = s.start.hour + s.start.minute / 60
        pv = round(max(math.sin((hour - 6) / 14 * math.pi), 0) * (6 < hour < 20) * 1.4 * peak_share * mean_kwh * rng.uniform(0.7, 1), 3)  # fmt: skip
        battery = round(min(s.drawn - pv, stored_kwh / 2) * 0.7, 3) * has_battery
        stored_kwh -= battery
        flows[s.start], grid = (pv, battery, s.drawn), round(s.drawn - pv - battery, 3)
        s.drawn, s.fed = max(grid, 0), max(-grid, 0)
    return steps, flows


def monitor(rng):
    has_battery, (pv, grid, battery, load, bought, sold) = rng.random() < 0.5, _words(rng, MONITORS)
    steps, flows = _own_supply(rng, has_battery)
    columns = {pv: lambda s: flows[s.start][0], load: lambda s: flows[s.start][2]}
    if has_battery:
        columns[battery] = lambda s: flows[s.start][1]
    sign = rng.choice([1, -1, None])
    columns |= {grid: lambda s: sign * (s.drawn - s.fed)} if sign else {bought: lambda s: s.drawn, sold: lambda s: s.fed}  # fmt: skip
    names = rng.sample(list(columns), len(columns))
    head = ",".join(["Start", *(f"{name} (kWh)" for name in names)])
    return table(head, lambda s: ",".join([str(s.start), *(str(columns[name](s)) for name in names)]), steps), steps


def sleeping_inverters(rng):
    (steps, flows), count = _own_supply(rng, False), rng.choice([1, 2])
    pv, _, _, load, _, _ = _words(rng, MONITORS)
    head = ",".join(["Start", f"{load} kWh", *(f"{pv} {n} kWh" for n in range(count))])
    shares = [1] if count == 1 else [0.6, 0.4]

    def row(s):
        return ",".join(map(str, [s.start, flows[s.start][2], *(flows[s.start][0] * share or "" for share in shares)]))

    return table(head, row, steps), steps


def periods(rng):
    steps, (high, low) = _site(rng, rng.random() < 0.5), _words(rng, PERIODS)
    heading, hours = rng.choice(["Tariff", "Type", made_up_word(rng)]), rng.choice([(7, 22), (15, 19), (8, 18)])
    labels = {s.start: high if hours[0] <= s.start.hour < hours[1] else low for s in steps}
    if rng.random() < 0.3:  # A label of its own marks rows of junk.
        junk_label, junk_kwh = made_up_word(rng), rng.choice([0, 8888])
        for s in steps[5:8]:
            s.is_missing, s.drawn, s.fed, labels[s.start] = True, junk_kwh, 0, junk_label
    if not any(s.fed or s.is_missing for s in steps) and rng.random() < 0.4:
        head = f"Start,{high} kWh,{low} kWh"
        return table(head, lambda s: f"{s.start},{s.drawn * (labels[s.start] == high)},{s.drawn * (labels[s.start] == low)}", steps), steps  # fmt: skip
    if not any(s.fed for s in steps):
        return table(f"Start,{heading},kWh", lambda s: f"{s.start},{labels[s.start]},{s.drawn}", steps), steps
    if rng.random() < 0.5 or any(s.is_missing for s in steps):
        head = f"Start,Import kWh,Export kWh,{heading}"
        return table(head, lambda s: f"{s.start},{s.drawn},{s.fed},{labels[s.start]}", steps), steps

    def rows(s):
        return f"{s.start},No. 71 - {labels[s.start]},{s.drawn}\n{s.start},No. 71g - {labels[s.start]},{-s.fed}"

    return table("Start,Meter,kWh", rows, steps), steps


def one_direction_at_a_time(rng):
    (steps, _), (drawn, fed) = _own_supply(rng, False), _words(rng, [("Import", "Export"), ("1", "2")])
    return table("Start,Way,kWh", lambda s: f"{s.start},{fed if s.fed else drawn},{s.fed or s.drawn}", steps), steps


def sub_meter(rng):
    steps, numbers = _site(rng, rng.random() < 0.3), rng.sample(["4711", "4712"], 2)

    def rows(s):
        return f"{s.start},{numbers[0]},{s.drawn},{s.fed}\n{s.start},{numbers[1]},{s.lagging / 2},0"

    return table("Start,Meter,Import kWh,Export kWh", rows, steps), steps


def hour_25(rng):
    """Hours are counted as they pass, or else numbered by the clock, with the repeated hour last."""
    spring, autumn = (site(rng.random(), 60, day, days=2, has_solar=False) for day in ("2025-03-29", "2025-10-25"))
    by_day = [{s.number: s for s in day} for day in days(spring + autumn)]
    if rng.random() < 0.5:
        by_day[1] = {s.start.hour + 1: s for s in by_day[1].values()}
        by_day[3] = {s.start.hour + 1: s for s in by_day[3].values() if s.number != 4} | {25: by_day[3][4]}
    if rng.random() < 0.5:
        rows = [",".join([str(day[1].start.date()), *(str(day[n].drawn) if n in day else "" for n in range(1, 26))]) for day in by_day]  # fmt: skip
        rows.insert(0, ",".join(["Date", *(f"H{n}" for n in range(1, 26))]))
    else:
        rows = ["Date,Hour,kWh", *(f"{s.start.date()},{n},{s.drawn}" for day in by_day for n, s in day.items())]
    summer = [replace(spring[-1], is_missing=True)] * ((autumn[0].start - spring[-1].end).days * 24)
    return "\n".join(rows), spring + summer + autumn


def unnamed_files(rng):
    """A file for each day. The last may hold export, which leaves the load with a day fewer."""
    steps, heading = _site(rng, True), rng.choice(["kWh", "Usage kWh", f"{made_up_word(rng)} kWh"])
    by_day, switches = days(steps), rng.random() < 0.5
    fields = ["drawn"] * (len(by_day) - 1) + ["fed" if switches else "drawn"]
    files = {
        f"{n}.csv": "\n".join([f"Start,{heading}", *(f"{s.start},{getattr(s, field)}" for s in day)])
        for n, (day, field) in enumerate(zip(by_day, fields, strict=True))
    }
    for s in steps:
        s.fed = 0
    return zipped(files), steps[: len(steps) - len(by_day[-1]) * switches]


def logger(rng):
    steps = _site(rng, False)
    heading, time_format = rng.choice([
        ("Day,Month,Year,Hour,Min", "%d,%m,%y,%H,%M"), ("YY,MM,DD,hh,mm", "%y,%m,%d,%H,%M"), ("Monat,Tag,Jahr,Zeit", "%m,%d,%y,%H:%M"),
        ("Date (yy/mm/dd)", "%y/%m/%d %H:%M"), ("Start", "%y-%m-%d %H:%M"), ("Start", "%d.%m.%y %H:%M:%S"),
    ])  # fmt: skip
    unit, cell_unit = rng.choice([(" kWh", ""), ("", " kWh")])

    def row(s):
        late = timedelta(seconds=rng.randrange(4))
        sun = max(800 - 120 * abs(s.start.hour - 13), 0)
        return f"{s.start + late:{time_format}},{s.drawn}{cell_unit},{sun},{rng.uniform(1, 9):.1f}"

    return table(f"{heading},Value{unit},{made_up_word(rng)} W/m²,Wind m/s", row, steps), steps


WRITERS = [monitor, sleeping_inverters, periods, one_direction_at_a_time, sub_meter, hour_25, unnamed_files, logger]


def random_source(seed):
    """The file, and the steps that it holds."""
    return WRITERS[seed % len(WRITERS)](random.Random(seed))
