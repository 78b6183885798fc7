"""Time and memory to read ten years of quarter hours, over those for one year. Linear is 10.

Name formats as arguments to measure only those.
"""

import sys
import tempfile
import time
import tracemalloc
from datetime import UTC, datetime
from pathlib import Path

import openpyxl

from edge_agent.load_files.reader import read_readings

START_S = 1_420_070_400


def steps(years):
    return ((START_S + 900 * n, 100 + n * 7919 % 50_000 / 100) for n in range(35_040 * years))


def write_csv(path, years):
    rows = (
        f"{datetime.fromtimestamp(start_s, UTC):%d.%m.%Y;%H:%M};{str(kwh).replace('.', ',')}"
        for start_s, kwh in steps(years)
    )
    path.write_text("\n".join(["Datum;Von;Bezug (kWh)", *rows]))


def write_xml(path, years):
    period = "<timePeriod><duration>900</duration><start>{}</start></timePeriod>"
    reading = "<IntervalReading>" + period + "<value>{:.0f}</value></IntervalReading>"
    readings = "".join(reading.format(*step) for step in steps(years))
    path.write_text(
        f"<feed><entry><ReadingType><uom>72</uom></ReadingType></entry><entry><IntervalBlock>{readings}</IntervalBlock></entry></feed>"
    )


def write_labelled(path, years):
    rows = (
        f"{datetime.fromtimestamp(start_s, UTC):%Y-%m-%d %H:%M},{label},{value:.2f},{unit},Actual"
        for start_s, kwh in steps(years)
        for label, value, unit in (("Import", kwh, "kWh"), ("Export", 0, "kWh"), ("Reactive", kwh / 3, "kvarh"))
    )
    path.write_text("\n".join(["Start,Channel,Value,Unit,Status", *rows]))


def write_mscons(path, years):
    def stamp(time_s):
        return f"{datetime.fromtimestamp(time_s, UTC):%Y%m%d%H%M}?+00:303"

    values = (
        f"QTY+220:{kwh:.2f}'DTM+163:{stamp(start_s)}'DTM+164:{stamp(start_s + 900)}'" for start_s, kwh in steps(years)
    )
    path.write_text(f"UNH+1+MSCONS'LOC+172+1'LIN+1'PIA+5+1-1?:1.29.0:SRW'{''.join(values)}UNT+9+1'")


def write_xlsx(path, years):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["Start", "kWh"])
    for start_s, kwh in steps(years):
        sheet.append([datetime.fromtimestamp(start_s, UTC).replace(tzinfo=None), kwh])
    book.save(path)


WRITERS = {
    "CSV": write_csv,
    "Row labels": write_labelled,
    "Green Button": write_xml,
    "MSCONS": write_mscons,
    "xlsx": write_xlsx,
}


def cost(write, years):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "load", years)
        started = time.process_time()
        if len(read_readings(path).local_s) != 35_040 * years:
            raise SystemExit("It misread the file.")
        seconds = time.process_time() - started
        tracemalloc.start()
        read_readings(path)
        mib = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
    return seconds, mib


def main():
    for name, write in WRITERS.items():
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        (one_s, one_mib), (ten_s, ten_mib) = cost(write, 1), cost(write, 10)
        print(
            f"{name:14}time x{ten_s / one_s:4.1f} ({ten_s:.1f} s)   memory x{ten_mib / one_mib:4.1f} ({ten_mib:.0f} "
            "MiB)",
            flush=True,
        )


if __name__ == "__main__":
    main()
