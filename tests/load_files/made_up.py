"""A known load, and a writer of it in random layouts, languages and traps."""

import math
import random
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import accumulate, groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo


@dataclass
class Step:
    """Energies in kWh and kvarh."""

    start: datetime
    end: datetime
    number: int
    drawn: float
    fed: float
    lagging: float
    is_missing: bool = False


def site(seed=0, minutes=60, first_day="2025-06-16", days=2, has_solar=True):
    """On Berlin's clock."""
    rng, zone, midnight = random.Random(seed), ZoneInfo("Europe/Berlin"), datetime.fromisoformat(first_day)
    first_s, end_s = (int((midnight + timedelta(n)).replace(tzinfo=zone).timestamp()) for n in (0, days))
    steps = []
    for time_s in range(first_s, end_s, 60 * minutes):
        start = datetime.fromtimestamp(time_s, zone).replace(tzinfo=None)
        hour = start.hour + start.minute / 60
        load_kw = (40 + 60 * (7 <= hour < 19)) * rng.uniform(0.8, 1.3)
        solar_kw = has_solar * (6 < hour < 20) * 190 * math.sin((hour - 6) / 14 * math.pi) * rng.uniform(0.7, 1)
        both_ways_kw = rng.uniform(0, 3) * (abs(load_kw - solar_kw) < 15)
        powers = (max(load_kw - solar_kw, 0) + both_ways_kw, max(solar_kw - load_kw, 0) + both_ways_kw)
        energies = (round(kw * minutes / 60, 3) for kw in (*powers, load_kw * rng.uniform(0.2, 0.6)))
        number = steps[-1].number + 1 if steps and steps[-1].start.date() == start.date() else 1
        steps.append(Step(start, start + timedelta(minutes=minutes), number, *energies))
    return steps


class Language(NamedTuple):
    drawn: str
    fed: str
    reactive: str
    total: str
    register: str
    status: str
    good: str
    missing: str
    date: str
    hour: str
    encoding: str


LANGUAGES = [
    Language("Import", "Export", "Reactive", "Total", "Cumulative", "Status", "Actual", "Missing", "Date", "Period", "utf-8"),
    Language("Bezug", "Einspeisung", "Blindarbeit", "Summe", "Zählerstand", "Qualität", "gemessen", "fehlt", "Datum", "Stunde", "cp1252"),
    Language("Pobór", "Oddanie", "Bierna", "Razem", "Stan", "Jakość", "rzeczywiste", "brak", "Data", "Godzina", "cp1250"),
    Language("Потребление", "Отдача", "Реактивная", "Итого", "Показания", "Статус", "OK", "нет данных", "Дата", "Час", "cp1251"),
    Language("買電", "売電", "無効", "合計", "積算", "状態", "正常", "欠測", "年月日", "コマ", "cp932"),
    Language("+A", "-A", "+R", "Total", "Index", "Flag", "OK", "invalid", "Date", "Hour", "utf-16"),
]  # fmt: skip


def made_up_word(rng):
    return "".join(rng.choice("jqvxz") + rng.choice("aeiou") for _ in range(3)).title()


def _language(rng):
    """A real one, in which some or all of the words may be made up."""
    real, unknown_share = rng.choice(LANGUAGES), rng.choice([0, 0, 0.3, 1])
    made_up = (made_up_word(rng) for _ in real)
    return Language(*(next(made_up) if rng.random() < unknown_share else word for word in real[:-1]), real.encoding)


def _channels(rng, steps, words, may_count_up):
    """Each one's name, unit and values."""
    per_hour = timedelta(hours=1) / (steps[0].end - steps[0].start)
    drawn = [step.drawn for step in steps]
    channels = [(words.drawn, "kWh", drawn)]
    trap = rng.choice(["none", "none", "power", "phases", "phases and total", "bands and total", "register"])
    if trap == "power":
        channels.append((words.drawn, "kW", [kwh * per_hour for kwh in drawn]))
    elif trap.startswith("phases"):
        phases = [(f"{words.drawn} L{n}", "kWh", [kwh * share for kwh in drawn]) for n, share in ((1, 0.5), (2, 0.3), (3, 0.2))]  # fmt: skip
        channels = phases + [(f"{words.drawn} {words.total}", "kWh", drawn)] * trap.endswith("total")
    elif trap == "bands and total":
        for name, is_high in (("T1", True), ("T2", False)):
            channels.append((f"{words.drawn} {name}", "kWh", [s.drawn * ((7 <= s.start.hour < 22) == is_high) for s in steps]))  # fmt: skip
    elif trap == "register" and may_count_up:
        channels.append((words.register, "kWh", [5000 + kwh for kwh in accumulate(drawn)]))
    if any(step.fed for step in steps):
        channels.append((words.fed, "kWh", [step.fed for step in steps]))
    if rng.random() < 0.5:
        channels.append((words.reactive, "kvarh", [step.lagging for step in steps]))
    rng.shuffle(channels)
    return channels


def random_download(seed):
    """Its bytes, the steps that it holds, and whether all its words are real."""
    rng = random.Random(seed)
    first_day = rng.choice(["2025-06-16", "2025-06-16", "2025-03-29", "2025-10-25"])
    steps = site(seed, rng.choice([30, 60]), first_day, days=rng.choice([2, 3]), has_solar=rng.random() < 0.6)
    words, separator = _language(rng), rng.choice(",;\t")
    layout = rng.choice(["columns", "rows", "rows in runs", "stacked", "side by side", "days"])
    stamping = rng.choice(["start", "end", "numbered"])
    has_flags = layout != "days" and rng.random() < 0.4
    channels = _channels(rng, steps, words, may_count_up=stamping == "end" and layout != "days")
    for step in steps[5:8] if has_flags else ():
        step.is_missing = True

    def number(value):
        return f"{value:.4f}".replace(".", "," if separator == ";" else ".")

    def time(step):
        if stamping == "numbered":
            return [f"{step.start:%Y-%m-%d}", str(step.number)]
        return [f"{step.start if stamping == 'start' else step.end:%d.%m.%Y %H:%M}"]

    def value(step, amount):
        return [number(0 if step.is_missing else amount), *[words.missing if step.is_missing else words.good] * has_flags]  # fmt: skip

    time_head = [words.date, words.hour] if stamping == "numbered" else [words.date]
    flag_head = [words.status] * has_flags
    heads = [[f"{name} ({unit})", *flag_head] for name, unit, _ in channels]
    cells = [[value(step, amount) for step, amount in zip(steps, amounts, strict=True)] for _, _, amounts in channels]
    by_step = list(zip(steps, zip(*cells, strict=True), strict=True))
    if layout == "columns":
        rows = [time_head + _flat(heads), *(time(step) + _flat(each) for step, each in by_step)]
        if not has_flags and rng.random() < 0.5:
            rows.append([words.total, *[""] * (len(time_head) - 1), *(number(sum(each)) for _, _, each in channels)])
    elif layout == "side by side":
        rows = [_flat(time_head + head for head in heads), *(_flat(time(step) + one for one in each) for step, each in by_step)]  # fmt: skip
    elif layout == "stacked":
        rows, is_titled = [], rng.random() < 0.5
        for (name, unit, _), head, own in zip(channels, heads, cells, strict=True):
            rows += [[name], [*time_head, unit, *flag_head]] if is_titled else [time_head + head]
            rows += [*(time(step) + one for step, one in zip(steps, own, strict=True)), []]
    elif layout == "days":
        spare = 25 * timedelta(hours=1) // (steps[0].end - steps[0].start)
        rows = [[words.date, "", "", *map(str, range(1, spare + 1))]]
        for day, pairs in groupby(by_step, key=lambda pair: pair[0].start.date()):
            of_day = zip(*(each for _, each in pairs), strict=True)
            rows += [[str(day), name, unit, *_flat(own)] for (name, unit, _), own in zip(channels, of_day, strict=True)]
    else:
        rows = [[*time(step), *one, name, unit] for step, each in by_step for (name, unit, _), one in zip(channels, each, strict=True)]  # fmt: skip
        if layout == "rows in runs":
            rows.sort(key=lambda row: row[-2:])
        rows.insert(0, [*time_head, "", *flag_head, "", ""])
    return "\r\n".join(map(separator.join, rows)).encode(words.encoding), steps, words in LANGUAGES


def _flat(lists):
    return [item for each in lists for item in each]
