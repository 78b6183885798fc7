from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.errors import UserError
from edge_agent.tariff.price_file import PriceFile
from tests.rig import NOON_S

BERLIN = ZoneInfo("Europe/Berlin")
HEADING = "timestamp,price_per_kwh\n"


def read(folder, text, **how):
    (folder / "prices.csv").write_text(text)
    file = PriceFile(folder / "prices.csv", BERLIN, **how)
    file.read()
    return file


@pytest.mark.parametrize(
    "text",
    [
        HEADING + "2025-06-02T12:00Z,0.1\n2025-06-02T13:00Z,-0.2",
        "\ufeffsep=;\r\nPrice Per Kwh;Zone;Timestamp\r\n0,1;DE;2025-06-02 14:00\r\n-0,2;DE;2025-06-02 15:00\r\n;;\r\n",
    ],
)
def test_a_price_holds_from_its_stamp_to_the_next_and_the_last_for_one_step(tmp_path, text):
    prices = read(tmp_path, text).at(NOON_S + 1800 * np.arange(-1, 5), 900)
    assert prices == pytest.approx([np.nan, 0.1, 0.1, -0.2, -0.2, np.nan], nan_ok=True)


def test_a_long_interval_has_the_mean_and_a_load_file_is_matched_by_the_wall_clock(tmp_path):
    file = read(tmp_path, HEADING + "2025-06-02T10:00Z,0.1\n2025-06-02T10:30Z,0.3", wall_clock=True)
    assert file.at(np.array([NOON_S]), 3600) == pytest.approx([0.2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("timestamp,price\n2025-06-02T12:00,80", "no heading"),
        (HEADING + "2025-06-02T12:00,0.1\n2025-06-02T12:00,0.2", "line 3.*two prices"),
        (HEADING + "2025-06-02T12:00,0,1\n2025-06-02T13:00,0,2", "line 2.*cannot be read"),
        (HEADING + "02.06.2025 12:00,0.1", "line 2.*cannot be read"),
        (HEADING + "2025-06-02T12:00,nan", "line 2.*cannot be read"),
        (HEADING, "fewer than two"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, text)
