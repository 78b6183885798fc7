import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.errors import UserError
from edge_agent.study.trace import Trace
from tests.load_files.test_layouts import LAYOUTS, PLAIN, STEPS, long, saved, zipped

ONE_DAY = STEPS[:48]
LAUGHS = '<!DOCTYPE a [<!ENTITY b "ha"><!ENTITY c "&b;&b;&b;&b;">]><feed>&c;</feed>'


@pytest.mark.parametrize(
    ("text", "cause", "flags", "peak"),
    [
        (PLAIN.replace("kw", "value"), "nothing gives the unit of column 'value': give --unit", ["--unit", "kWh"], "2,475.000 kW"),
        (long("Time,kW", lambda s, e, kw: f"01/02/2025 {s:%H:%M},{kw}", ONE_DAY), "give --dates day-first or month-first", ["--dates", "day-first"], "2025-02-01"),
        (long("Time,kW", lambda s, e, kw: f'{s},"{kw:,.0f}"'), "give --decimal point or comma", ["--decimal", "point"], "1,238.000 kW"),
        (long("Time,North kW,South kW", lambda s, e, kw: f"{s},{kw},7"), "could each be the load: give --column", ["--column", "south kw"], "7.000 kW"),
    ],
    ids=["unit", "dates", "decimal", "column"],
)  # fmt: skip
def test_what_is_ambiguous_names_the_flag_that_settles_it(tmp_path, cli, text, cause, flags, peak):
    code, _, error = cli("inspect", saved(tmp_path, text))
    assert (code, cause in error) == (1, True)
    assert peak in cli("inspect", saved(tmp_path, text), *flags)[1]


BAD_FILES = {
    "it is empty": "",
    "has no rows with a date": "timestamp,kw\n",
    "line 3: 'high' is not a number": PLAIN.replace("1092.5", "high"),
    "line 3: 'inf' is not a number": PLAIN.replace("1092.5", "inf"),
    "line 3: there are more values than headings": PLAIN.replace("1092.5", "1092,5"),
    "line 2: '2025-06-13T25:00:00' is not a date": PLAIN.replace("13T00:00", "13T25:00"),
    "line 98: an earlier row has this time": PLAIN + "2025-06-13T12:30:00,9\n",
    "line 98: this time is off the file's 1800-second step": PLAIN + "2025-06-13T12:52:00,9\n",
    "line 98: this time stretches the file past 30 years": PLAIN + "2125-06-13T12:30:00,9\n",
    "the step is 60 minutes from here, and 30 elsewhere": long("Start,kWh", lambda s, e, kw: f"{s},{kw}", STEPS[:48:2] + STEPS[48:]),
    "1440 minutes apart": "timestamp,kw\n2025-06-13,1\n2025-06-14,2\n",
    "no column holds active power": PLAIN.replace("kw", "kvar"),
    "in more than one unit": long("Time,Power", lambda s, e, kw: f"{s},{kw} {'kW' if s.hour else 'W'}"),
    "damaged zip file": b"PK\x03\x04\x00\x00",
    "it is a PDF": b"%PDF-1.7",
    "declares a DTD or entities": LAUGHS,
    "nested too deeply": "<a>" * 100_000,
    "not well-formed XML": "<feed><entry>",
    "it unpacks to 48 MiB, past the limit": zipped("0" * 50_000_000),
    "past the limit of 3,000,000 rows, 3,000 columns": "2025-06-13" + ",1" * 4000,
}  # fmt: skip


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_gets_the_line_the_cause_and_the_fix(tmp_path, message):
    with pytest.raises(UserError) as error:
        Trace.read(saved(tmp_path, BAD_FILES[message]))
    assert message in str(error.value)


@settings(max_examples=400)
@given(
    st.sampled_from(sorted(LAYOUTS)), st.floats(0, 1), st.integers(0, 60), st.text(',;"\n-:.0129 ekW<>/T', max_size=4)
)
def test_a_damaged_file_is_read_or_refused_and_never_a_traceback(tmp_path, layout, where, cut, inserted):
    data = LAYOUTS[layout] if isinstance(LAYOUTS[layout], bytes) else LAYOUTS[layout].encode()
    at = int(where**3 * len(data))
    try:
        outcome = len(Trace.read(saved(tmp_path, data[:at] + inserted.encode() + data[at + cut :])).kw)
    except UserError as error:
        outcome = str(error).count("download")  # The message names the file.
    assert outcome > 0
