"""A known load in random combinations of the traps: the result is right or refused, and never different.

To count the outcomes on other seeds: python -m tests.load_files.test_random_traps FIRST COUNT
"""

import math
import sys
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from edge_agent.cli.reading_options import hints_from
from edge_agent.errors import UserError
from edge_agent.load_files.reader import read_readings
from edge_agent.study.trace import Trace
from tests.load_files.known import offered_flags
from tests.load_files.made_up import random_download
from tests.load_files.made_up_sources import WRITERS, random_source
from tests.load_files.test_layouts import saved


def is_right(readings, steps):
    kept, hours = [step for step in steps if not step.is_missing], readings.step_s / 3600
    apparent = [math.hypot(step.drawn, step.lagging) for step in kept]
    return (
        [Trace.stamp(start_s) for start_s in readings.local_s] == [step.start.isoformat() for step in kept]
        and readings.import_kw * hours == pytest.approx([step.drawn for step in kept], abs=1e-3)
        and readings.export_kw * hours == pytest.approx([step.fed for step in kept], abs=1e-3)
        and sum(count for _, count in readings.gaps) == len(steps) - len(kept)
        and (readings.kva is None or readings.kva * hours == pytest.approx(apparent, abs=1e-3))
    )


def outcome(file, steps, flags=()):
    """Follows every offer of flags, and every offer that those lead to."""
    names = {}
    for flag, name in zip(flags[::2], flags[1::2], strict=True):
        names.setdefault(flag.removeprefix("--"), []).append(name)
    try:
        return "right" if is_right(read_readings(file, hints_from(**names)), steps) else "different"
    except UserError as error:
        followed = {outcome(file, steps, (*flags, *offer)) for offer in offered_flags(str(error))}
    if any(each.startswith("different") for each in followed):
        return "different with the offered flags"
    return "right with the offered flags" if followed - {"refused"} else "refused"


def test_a_download_is_read_right_or_refused_and_is_read_if_its_words_are_known(tmp_path):
    seen = set()
    for seed in range(120):
        data, steps, has_real_words = random_download(seed)
        seen.add(result := outcome(saved(tmp_path, data), steps))
        assert result == "right" if has_real_words else not result.startswith("different"), seed
    assert seen == {"right", "right with the offered flags", "refused"}


@pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)
def test_a_file_from_another_source_is_read_right_or_refused(tmp_path, writer):
    results = {}
    for seed in range(WRITERS.index(writer), 20 * len(WRITERS), len(WRITERS)):
        data, steps = random_source(seed)
        results[seed] = outcome(saved(tmp_path, data), steps)
    assert [seed for seed, result in results.items() if result.startswith("different")] == []
    assert any(result.startswith("right") for result in results.values()) == (writer.__name__ != "sub_meter")


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as folder:
        for generator in (random_download, random_source):
            counts = Counter()
            for seed in range(first, first + count):
                data, steps, *_ = generator(seed)
                counts[result := outcome(saved(Path(folder), data), steps)] += 1
                if result.startswith("different"):
                    print(generator.__name__, seed, result)
            print(generator.__name__, dict(counts))
