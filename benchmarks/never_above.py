"""How far the live loop can end above the load's own peak, where that promise is hardest to keep.

Usage: never_above.py SHARED [--days N] [--jumps-only]
At each reported site, the load halves as the played month opens, and is made rough as in live_share.py. `economic`
then expects a higher peak than will come, so under the test tariff it charges right up to the load's own peak.

Last comes a made-up worst case: an empty battery charges under a peak of 300 kW, and a steady load of 200 kW then jumps
by more than the site has ever shown at that hour. The jump is tried in each minute of the interval.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from live_share import POLL_S, STEP_S
from standard_cases import REPORTED, played, study_of

from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.simulate import simulate
from edge_agent.study.trace import Trace
from sim_devices.load import DAY_S, roughened_kw
from sim_devices.rig import Rig


def rise_share(given, site):
    """The most by which a billed demand passed the load's own, as a share of the load's own."""
    study, store, recharge = study_of(given.shared, site, "test", months=1)
    from_s, start_s = int(played(study)[0][0]), study.trace.start_s
    means_kw = study.trace.between(start_s, from_s + given.days * DAY_S)
    means_kw[(from_s - start_s) // 900 :] /= 2
    rough_kw = np.array(roughened_kw(means_kw.tolist(), 900 // STEP_S, 2.5 * store.power_kw, 1))
    rough = Study(Trace(start_s, STEP_S, rough_kw), study.tariff, rig=Rig(POLL_S, polls_in_full=True))
    bare, own, _ = backtest(rough, [Case("economic", store, recharge=recharge)])[0].periods[0].bills
    return max(after.billed_kw / before.billed_kw - 1 for before, after in zip(bare.lines, own.lines, strict=True))


def jump_share(given, jump_kw):
    """The most by which the peak passed the load's own, as a share of the load's own."""
    study = study_of(given.shared, "simbench_g0a", "any-hour", months=1)[0]
    from_s, store, shares = int(played(study)[0][0]), StorageRating(100, 200), []
    history_kw = np.tile(np.repeat([200.0, 600, 200], [600, 240, 600]), 5)
    for minute in range(15):
        load_kw = np.concatenate([history_kw, [300] * 15, [200] * (15 + minute), [200 + jump_kw] * (15 - minute)])
        jumping = Study(Trace(from_s - 5 * DAY_S, 60, load_kw), study.tariff, rig=Rig(1, polls_in_full=True))
        storage_kwh = simulate(jumping, Case("economic", store, recharge=Recharge(100)), energy_kwh=0).storage_kwh
        means_kw = load_kw[len(history_kw) :].reshape(-1, 15).mean(axis=1)
        shares.append((means_kw - 4 * np.array(list(storage_kwh.values()))).max() / means_kw.max() - 1)
    return max(shares)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("shared")
    parser.add_argument("--days", type=int, default=2)
    parser.add_argument("--jumps-only", action="store_true")
    given = parser.parse_args()
    for jump_kw in (100, 200, 400):
        print(f"{f'A jump of {jump_kw} kW':<22}{jump_share(given, jump_kw):+8.2%}")
    if given.jumps_only:
        return
    with ProcessPoolExecutor() as pool:
        shares = list(pool.map(partial(rise_share, given), REPORTED))
    for site, share in zip(REPORTED, shares, strict=True):
        print(f"{site:<22}{share:+8.2%}")
    print(f"{'Worst':<22}{max(shares):+8.2%}")


if __name__ == "__main__":
    main()
