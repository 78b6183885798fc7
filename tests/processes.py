"""The installed program, as real processes on loopback."""

import re
import subprocess
import sys
from contextlib import contextmanager

PROGRAM = [sys.executable, "-m", "edge_agent"]


@contextmanager
def started(*arguments):
    with subprocess.Popen(
        [*PROGRAM, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def simulator(*arguments):
    """Yields the meter's and the battery's ports."""
    with started("sim", "--meter-port", 0, "--battery-port", 0, *arguments) as process:
        yield [int(re.search(r"127.0.0.1:(\d+)", process.stdout.readline())[1]) for _ in range(2)]
