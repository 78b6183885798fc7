"""Time and memory to read ten years of quarter hours, over those for one year. Linear is 10."""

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


def write_xlsx(path, years):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["Start", "kWh"])
    for start_s, kwh in steps(years):
        sheet.append([datetime.fromtimestamp(start_s, UTC).replace(tzinfo=None), kwh])
    book.save(path)


def cost(write, years):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "load", years)
        started = time.perf_counter()
        if len(read_readings(path).local_s) != 35_040 * years:
            raise SystemExit("It misread the file.")
        seconds = time.perf_counter() - started
        tracemalloc.start()
        read_readings(path)
        mib = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
    return seconds, mib


def main():
    for name, write in (("CSV", write_csv), ("Green Button", write_xml), ("xlsx", write_xlsx)):
        (one_s, one_mib), (ten_s, ten_mib) = cost(write, 1), cost(write, 10)
        print(
            f"{name:14}time x{ten_s / one_s:4.1f} ({ten_s:.1f} s)   memory x{ten_mib / one_mib:4.1f} ({ten_mib:.0f} "
            "MiB)",
            flush=True,
        )


if __name__ == "__main__":
    main()
