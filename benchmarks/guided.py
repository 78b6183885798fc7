"""The guided policy beside the simple rules, and what a tighter ratio limit costs.

Usage: guided.py FOLDER, where FOLDER holds the public traces. Shares are of the cut in monthly
peak that hindsight makes, under the paper's model. The advice's constants were chosen on the four
main cases and on 82 others. The second and third sets here were not among them.
"""

import random
import sys
from pathlib import Path
from statistics import fmean

import numpy as np

from edge_agent.accounts.ratings import StorageRating
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.scoring import share_of_hindsight
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.window import Window

# The trace, its window, power as a share of its highest demand there, and hours of energy.
MAIN = [
    ("steel_korea", "12:00-18:00", 0.25, 2),
    ("acn_jpl", "06:00-12:00", 0.25, 2),
    ("aew_pv_net", "06:00-12:00", 0.25, 2),
    ("epfl_dcfc", "12:00-18:00", 0.25, 2),
]
UNSEEN = [
    ("steel_korea", "09:00-17:00", 0.2, 1.5),
    ("steel_korea", "16:00-21:00", 0.3, 1),
    ("acn_jpl", "07:00-15:00", 0.2, 3),
    ("aew_pv_net", "07:00-11:00", 0.35, 1),
    ("aew_pv_net", "10:00-16:00", 0.2, 3),
    ("epfl_dcfc", "09:00-15:00", 0.3, 1),
    ("factory 11", "12:00-18:00", 0.25, 2),
    ("factory 12", "07:00-15:00", 0.1, 2),
    ("campus 13", "12:00-18:00", 0.25, 2),
    ("campus 14", "09:00-15:00", 0.15, 1),
]
RANDOM_CASES = 40
LIMITS = (1.0, 1.25, 1.5, 2.0, 3.0, 10.0)


def flat_topped(kind, seed):
    """A generated year. The factory works two shifts and is noisy; the campus is smooth and seasonal."""
    rng, hours, is_factory = np.random.default_rng(seed), np.arange(96) / 4, kind == "factory"
    (opens, closes, edge), drift, days = (6, 22, 4) if is_factory else (8, 18.5, 1.3), 0.0, []
    shape = 1 / (1 + np.exp(-(hours - opens) * edge)) - 1 / (1 + np.exp(-(hours - closes) * edge))
    for day in range(365):
        drift = 0.8 * drift + rng.normal(0, 0.03 if is_factory else 0.045)
        season = 1 + (0.04 if is_factory else 0.2) * np.sin(2 * np.pi * (day - 110) / 365)
        noise = np.convolve(rng.normal(0, 0.03 if is_factory else 0.012, 96), 0.8 ** np.arange(96))[:96]
        days.append(1000 * (0.35 + 0.65 * shape * (1 if day % 7 < 5 else 0.2)) * season * (1 + drift) * (1 + noise))
    return Trace(1_735_689_600, 900, np.concatenate(days))


def shares(folder, row, cases):
    name, window, power_share, hours = row
    trace = flat_topped(name.split()[0], int(name.split()[1])) if " " in name else Trace.read(folder / f"{name}.csv")
    study = Study(trace, Tariff((DemandCharge(Window.parse(window)),)))
    power_kw = power_share * max(kw for day in study.windows for _, kw in day)
    results = backtest(
        study, [Case(policy, StorageRating(power_kw, hours * power_kw), *limit) for policy, *limit in cases]
    )
    return [share_of_hindsight(result.periods) for result in results]


def table(folder, rows, cases, titles):
    print(f"\n{'':36}" + "".join(f"{title:>11}" for title in titles))
    found = []
    for row in rows:
        found.append(shares(folder, row, cases))
        print(
            f"{row[0]:12}{row[1]} {row[2]:4.0%} {row[3]:3g} h " + "".join(f"{share:11.2f}" for share in found[-1]),
            flush=True,
        )
    print(f"{'mean':35}" + "".join(f"{fmean(column):11.3f}" for column in zip(*found, strict=True)))
    return found


def drawn_at_random():
    """Half are public traces, and half are generated sites."""
    rng = random.Random(0)
    for number in range(RANDOM_CASES):
        name = rng.choice(MAIN)[0] if number % 2 else f"{rng.choice(['factory', 'campus'])} {20 + number}"
        opens = rng.randint(6, 9 if name == "acn_jpl" else 14)
        window = f"{opens:02}:00-{opens + rng.randint(4, 8):02}:00"
        yield name, window, rng.choice([0.1, 0.15, 0.2, 0.25, 0.3, 0.4]), rng.choice([1, 1.5, 2, 3])


def main():
    folder, policies = Path(sys.argv[1]), ("anytime", "threshold", "yesterday", "guided")
    for rows in (MAIN, UNSEEN):
        table(folder, rows, [("guided", limit) for limit in LIMITS], [f"L = {limit:g}" for limit in LIMITS])
        table(folder, rows, [(name,) for name in policies], policies)
    found = np.array(table(folder, list(drawn_at_random()), [(name,) for name in policies[1:]], policies[1:]))
    behind = found[:, :2].max(axis=1) - found[:, 2]
    print(f"guided: {found[1::2, 2].mean():.3f} on public traces, and {found[::2, 2].mean():.3f} on generated sites")
    print(f"More than 0.02 behind the better rule in {sum(behind > 0.02)} cases, by at most {behind.max():.2f}")


if __name__ == "__main__":
    main()
