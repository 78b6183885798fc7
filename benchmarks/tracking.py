"""The share of the ideal cut in peak that the closed loop keeps, by load, meter lag and ramp.

Give timestamp,kw files as arguments to add them to the synthetic building.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from edge_agent.demo.day import synthetic_trace
from edge_agent.demo.tracking import share_kept
from edge_agent.study.trace import Trace
from edge_agent.tariff.window import Window
from sim_devices.rig import Rig

RIGS = [Rig(1, 0, 50), Rig(1, 3, 50), Rig(1, 3, 10), Rig(5, 1, 50)]
WINDOW = Window.parse("12:00-18:00")


def within_intervals(trace):
    """A 15-minute trace is flat in each interval, which flatters steering. So ramp it and add 3% noise."""
    if trace.step_s < 900:
        return trace
    middles_s = (np.arange(len(trace.kw)) + 0.5) * trace.step_s
    kw = np.interp(np.arange(15, len(trace.kw) * trace.step_s, 30), middles_s, trace.kw)
    return Trace(trace.start_s, 30, kw * np.random.default_rng(0).normal(1, 0.03, len(kw)))


def main():
    loads = {"synthetic building": synthetic_trace()}
    loads |= {Path(name).name: within_intervals(Trace.read(Path(name))) for name in sys.argv[1:]}
    names = [f"{rig.poll_s:g} s, {rig.meter_lag_s:g} s, {rig.ramp_pct_per_s:g}%/s" for rig in RIGS]
    print(f"{'poll, lag, ramp':22}" + "".join(f"{name:>18}" for name in names))
    with ProcessPoolExecutor() as pool:
        for name, trace in loads.items():
            shares = pool.map(share_kept, [trace] * len(RIGS), [WINDOW] * len(RIGS), RIGS)
            print(f"{name:22}" + "".join(f"{share:18.1%}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
