"""The demo's day over Modbus with each storage profile's simulated device, against the SunSpec one.

Give profile names as arguments to run only those. Each takes about as long as `edge-agent demo`.
"""

import logging
import sys
from functools import cache

from edge_agent.daemon import logs
from edge_agent.demo.day import Given, choose, synthetic_trace
from edge_agent.demo.run import Hardware, run_demo
from edge_agent.devices.catalog import load_profile, profile_files
from sim_devices.idle_time import run_on_idle_time

TOLERANCE = 0.02
NARROW_KW = {"sungrow-sh": 60.0, "goodwe-et": 60.0}
"""Their setpoint registers cannot hold the demo's 150 kW."""


@cache
def day(name, power_kw):
    demo = choose(synthetic_trace(), Given(None, None, power_kw, None, None))
    return run_on_idle_time(run_demo(demo, Hardware(storage_profile=name), lambda *_: None))


def main():
    logs.configure(logging.ERROR)
    names = sys.argv[1:] or [
        name for name, path in profile_files().items() if load_profile(path).data.kind == "battery"
    ]
    print(f"{'Over sunspec-der':22}{'peak':>8}{'cut':>8}")
    worst = 0.0
    for name in names:
        own, sunspec = (day(each, NARROW_KW.get(name)) for each in (name, "sunspec-der"))
        cut = (own.peak_without_kw - own.peak_kw) / (sunspec.peak_without_kw - sunspec.peak_kw)
        print(f"{name:22}{own.peak_kw / sunspec.peak_kw:8.4f}{cut:8.3f}", flush=True)
        worst = max(worst, abs(own.peak_kw / sunspec.peak_kw - 1))
    print(f"The peaks are within {worst:.2%} of each other.")
    sys.exit(worst > TOLERANCE)


if __name__ == "__main__":
    main()
