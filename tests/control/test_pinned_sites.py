"""The control step still does what it did when pinned_sites.jsonl was written."""

import pytest

from tests.control.pinned_sites import SITES, pinned, samples


@pytest.mark.parametrize("name", SITES)
def test_setpoints_status_and_alarms_are_as_pinned(name):
    for sample, expected in zip(samples(SITES[name]), pinned(name), strict=True):
        hint = f"at {sample['time']}; if that is meant, run python -m tests.control.pinned_sites"
        assert sample == pytest.approx(expected, abs=0.002), hint
