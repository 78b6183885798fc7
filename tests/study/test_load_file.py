import numpy as np
import pytest

from edge_agent.errors import UserError
from edge_agent.study.load_file import read_load_file
from edge_agent.study.trace import Trace

CLEAN = "timestamp,kw\n2025-06-13T12:00:00,1.5\n2025-06-13T12:15:00,-2\n2025-06-13T12:30:00,3\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "load.csv").write_bytes(text.encode(encoding))
    return read_load_file(tmp_path / "load.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        ("Z\u00e4hler 7\n\n" + CLEAN.replace(",", ";").replace(".", ",") + ";\n", "cp1252"),
        (CLEAN.replace("timestamp,kw", '"Timestamp", "Power (kW)"'), "utf-8"),
        (CLEAN.replace(":00,", ":00+02:00,"), "utf-8"),
        (CLEAN.replace("2025-06-13T", "6/13/2025 ").replace(":00,", " PM,"), "utf-8"),
        (CLEAN.replace("2025-06-13T", "13.06.2025 "), "utf-8"),
        ("\n".join(["timestamp,kw", *CLEAN.split()[:0:-1], CLEAN.split()[1]]), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_reads_the_same(tmp_path, text, encoding):
    trace = read(tmp_path, text, encoding)
    assert (Trace.stamp(trace.start_s), trace.step_s) == ("2025-06-13T12:00:00", 900)
    assert (trace.kw.tolist(), trace.notes) == ([1.5, -2, 3], ())


def test_a_gap_is_missing_and_never_zero(tmp_path):
    trace = read(tmp_path, CLEAN + "2025-06-13T12:45:00,\n2025-06-13T13:15:00,4\n")
    assert np.isnan(trace.kw).tolist() == [False, False, False, True, True, False]
    assert "2 of 6 steps have no value" in trace.notes[0]


def test_the_autumn_hour_keeps_its_higher_values(tmp_path):
    trace = read(
        tmp_path,
        "timestamp,kw\n2025-10-26T02:00,1\n2025-10-26T02:30,5\n2025-10-26T02:00,3\n2025-10-26T02:30,2",
    )
    assert (trace.kw.tolist(), "repeats on 2025-10-26" in trace.notes[0]) == ([3, 5], True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("timestamp,kw\n", "fewer than two readings"),
        (CLEAN.replace("kw", "kwh"), "not kWh or W"),
        (CLEAN.replace("-2", "high"), "line 3: 'high' is not a power"),
        (CLEAN.replace("-2", "inf"), "line 3: 'inf' is not a power"),
        (CLEAN.replace("1.5", "1,5"), "line 2: there are more values than headings"),
        (CLEAN.replace("1.5", '"1,500"'), "line 2: the comma in '1,500' could mark thousands or decimals"),
        (CLEAN.replace("2025-06-13T", "01/02/2025 "), "could be day first or month first"),
        (CLEAN.replace("T12:15", "T25:15"), "line 3: '2025-06-13T25:15:00' is not a date and time"),
        (CLEAN + "2025-06-13T12:15:00,9\n", "line 5: an earlier row has this time"),
        (CLEAN + "2025-06-13T12:52:00,9\n", "line 5: this time is off the file's 900-second step"),
        (CLEAN + "2125-06-13T12:45:00,9\n", "line 5: this time stretches the file past 30 years"),
        ("timestamp,kw\n2025-06-13,1\n2025-06-14,2\n", "1440 minutes apart"),
        ("PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_a_bad_file_gets_the_line_the_cause_and_the_fix(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, text)
