"""The daemon's memory and processor use against the simulator, beside its budget. Linux only.

It is the heaviest case: a full history, and a window with as many slots ahead as are solved exactly.
Give a policy's name as an argument to measure that one.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import HISTORY_WINDOWS
from edge_agent.config.loading import load_site
from edge_agent.database.database import Database
from edge_agent.database.rows import Batch

PROGRAM = [sys.executable, "-m", "edge_agent"]
BUDGET_MIB, BUDGET_CORE = 100, 0.02
MEASURE_S = 60


def processor_s(pid):
    """The main thread's, which does everything but solve and write to disk."""
    fields = Path(f"/proc/{pid}/task/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mib(pid):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def write_site(folder, ports):
    now = datetime.now(UTC)
    opens = now.replace(minute=now.minute // 15 * 15)
    text = (Path(__file__).parents[1] / "examples" / "site.toml").read_text()
    text = text.replace("00:00-24:00", f"{opens:%H:%M}-{opens - timedelta(minutes=15):%H:%M}")
    text = text.replace('"anytime"', f'"{sys.argv[1]}"') if sys.argv[1:] else text
    text = text.replace(':5020"', f':{ports[0]}"').replace(':5021"', f':{ports[1]}"')
    (folder / "site.toml").write_text(text)
    site = load_site(folder / "site.toml")
    site.state_dir.mkdir()
    database = Database(site.state_dir, site.file.demand_charge, "anytime")
    starts_s = ((int(now.timestamp()) // 900 - back) * 900 for back in range(1, HISTORY_WINDOWS * 96))
    database.save(Batch({(False, start_s): Interval(start_s, 900, 40, 0, 0, 900, "counter") for start_s in starts_s}))
    database.close()
    return str(folder / "site.toml")


def measure(config):
    def status():
        done = subprocess.run([*PROGRAM, "status", "--config", config, "--json"], capture_output=True, check=False)
        return json.loads(done.stdout or "{}")

    with subprocess.Popen([*PROGRAM, "run", "--config", config], stderr=subprocess.DEVNULL) as agent:
        try:
            deadline_s = time.monotonic() + 300
            while not status().get("ratio"):
                if agent.poll() is not None or time.monotonic() > deadline_s:
                    sys.exit("The agent solved no plan.")
            before_s = processor_s(agent.pid)
            time.sleep(MEASURE_S)
            return peak_mib(agent.pid), (processor_s(agent.pid) - before_s) / MEASURE_S
        finally:
            agent.terminate()


def main():
    command = [*PROGRAM, "sim", "--meter-port", "0", "--battery-port", "0", "--load-kw", "600"]
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(command, stdout=subprocess.PIPE) as sim:
        try:
            ports = [int(re.search(rb":(\d+),", sim.stdout.readline())[1]) for _ in range(2)]
            mib, core = measure(write_site(Path(folder), ports))
        finally:
            sim.terminate()
    print(f"Peak resident   {mib:.0f} MiB, {mib / BUDGET_MIB:.2f} of the {BUDGET_MIB} MiB budget")
    print(f"Between solves  {core:.2%} of a core, {core / BUDGET_CORE:.2f} of the {BUDGET_CORE:.0%} budget")


if __name__ == "__main__":
    main()
