"""A known load in random combinations of the traps: the result is right or refused, and never different."""

import math

import pytest

from edge_agent.errors import UserError
from edge_agent.load_files.reader import read_readings
from edge_agent.study.trace import Trace
from tests.load_files.made_up import random_download
from tests.load_files.test_layouts import saved


def outcome(folder, seed):
    """Whether the file was read, and whether its words were real."""
    data, steps, has_real_words = random_download(seed)
    try:
        readings = read_readings(saved(folder, data))
    except UserError:
        return False, has_real_words
    kept, hours = [step for step in steps if not step.is_missing], readings.step_s / 3600
    assert [Trace.stamp(start_s) for start_s in readings.local_s] == [step.start.isoformat() for step in kept], seed
    assert readings.import_kw * hours == pytest.approx([step.drawn for step in kept], abs=1e-3), seed
    assert readings.export_kw * hours == pytest.approx([step.fed for step in kept], abs=1e-3), seed
    assert sum(count for _, count in readings.gaps) == len(steps) - len(kept), seed
    if readings.kva is not None:
        assert readings.kva * hours == pytest.approx([math.hypot(s.drawn, s.lagging) for s in kept], abs=1e-3), seed
    return True, has_real_words


def test_a_download_is_read_right_or_refused_and_is_read_if_its_words_are_known(tmp_path):
    outcomes = [outcome(tmp_path, seed) for seed in range(120)]
    assert (False, True) not in outcomes
    assert {(True, True), (True, False), (False, False)} == set(outcomes)
