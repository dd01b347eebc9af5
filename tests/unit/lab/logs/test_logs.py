"""One test, written in every form that people export."""

import math
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plcsvc.core.errors import BadInput
from plcsvc.lab.logs import table
from plcsvc.lab.logs.log import Log
from plcsvc.lab.logs.options import Options, Unclear
from plcsvc.lab.logs.roles import input_and_output

START = datetime(2024, 3, 30, 23, 59, 30)
ROWS = [(1.5 * n, 20.0 + 30 * (n >= 8), round(40 - 9 * math.exp(-n / 20), 4)) for n in range(60)]
CLOCKS = {
    "seconds": str,
    "epoch": lambda t: str(1711843170 + t),
    "milliseconds": lambda t: str(round(1000 * (1711843170 + t))),
    **{
        form: lambda t, form=form: (START + timedelta(seconds=t)).strftime(form)
        for form in (
            "%Y-%m-%dT%H:%M:%S.%f+01:00",
            "%Y-%m-%d %H:%M:%S.%f",
            "%d.%m.%Y %H:%M:%S.%f",
            "%m/%d/%Y %I:%M:%S.%f %p",
            "%d-%b-%Y %H:%M:%S.%f",
            "%H:%M:%S.%f",
            "%Y%m%dT%H%M%S.%fZ",
        )
    },
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        log = Log(path, Options(**options))
        return *input_and_output(log, Options(**options)), log.notes

    return read


def assert_is_the_test(cause, effect, *_):
    time, u, y = np.transpose(ROWS)
    assert effect.time == pytest.approx(time, abs=1e-5)
    assert (cause.values.tolist(), effect.values.tolist()) == (u.tolist(), y.tolist())


def plain(header="time,u,y", line="{},{},{}", rows=ROWS):
    return "\n".join([header, *(line.format(*row) for row in rows)])


@settings(max_examples=400)
@given(
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "    ", "|"]),
    comma=st.booleans(),
    header=st.sampled_from(["none", "plain", "quoted", "one field", "titled", "units"]),
    clock=st.sampled_from(sorted(CLOCKS)),
    order=st.permutations(range(3)),
    newline=st.sampled_from(["\n", "\r\n", "\r\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newest_first=st.booleans(),
)
def test_every_form_reads_the_same(
    read, separator, comma, header, clock, order, newline, encoding, newest_first
):
    def line(cells):
        if comma and clock in ("seconds", "epoch", "milliseconds"):
            cells = [cell.replace(".", ",") for cell in cells]
            cells = [f'"{cell}"' for cell in cells] if "," in separator else cells
        return separator.join(cells[place] for place in order)

    names = separator.join(("Time", "Heizung", "Température")[place] for place in order)
    above = {
        "none": [],
        "plain": [names],
        "quoted": [separator.join(f'"{name}"' for name in names.split(separator))],
        "one field": [f'"{names}"'],
        "titled": ["Step test 3", "Operator: A", "", names],
        "units": [names, separator.join(("[s]", "[%]", "[°C]")[place] for place in order)],
    }[header]
    body = [line([CLOCKS[clock](t), str(u), str(y)]) for t, u, y in ROWS][
        :: -1 if newest_first else 1
    ]
    try:
        assert_is_the_test(*read(newline.join([*above, *body, ""]).encode(encoding)))
    except Unclear as unclear:
        assert header == "none", unclear  # noqa: PT017
        assert "--time" in str(unclear)  # noqa: PT017


@given(st.binary(max_size=300) | st.text('0123456789,;.:-/ \t\n"eEa', max_size=400).map(str.encode))
@settings(max_examples=500)
def test_anything_else_is_read_or_explained(read, content):
    try:
        _, effect, _ = read(content)
    except (Unclear, BadInput):
        return
    assert (np.diff(effect.time) >= 0).all()
    assert np.isfinite(effect.values).all()


def test_an_hmis_long_format_with_markers_and_invalid_samples(read):
    lines = ['"VarName";"TimeString";"VarValue";"Validity";"Time_ms"']
    for t, u, y in ROWS:
        when = (START + timedelta(seconds=t)).strftime("%d.%m.%Y %H:%M:%S,%f")
        rows = [("Heater_OP", u, 1), ("Oven_PV", 0, 0), ("Oven_PV", y, 1), ("$RT_OFF$", 0, 2)]
        lines += [
            f'"{n}";"{when}";{str(v).replace(".", ",")};{ok};45381999652,7' for n, v, ok in rows
        ]
    *signals, notes = read("\n".join([*lines, '"$RT_COUNT$";240;;;']))
    assert_is_the_test(*signals)
    assert "Oven_PV: invalid or empty samples: 60" in notes


def test_our_own_history_and_traces(read):
    rows = [
        f"{CLOCKS['%Y-%m-%dT%H:%M:%S.%f+01:00'](t)},T.{tag},{value},Good"
        for t, u, y in ROWS
        for tag, value in (("PV", y), ("OUT", u), ("SP", 5), ("Controller", "main"))
    ]
    assert_is_the_test(*read("\n".join(["time,tag,value,quality", *rows])))
    header = "time,T.PV,T.SP,T.OUT,T.ActualMode,plant.R1.y,plant.R1.u"
    assert_is_the_test(*read(plain(header, "{0},{2},5,{1},2,{2},{1}")))


@pytest.mark.parametrize(
    ("text", "asked", "settled"),
    [
        (
            plain(
                rows=[
                    (f"0{3 + n // 30}/04/2024 12:{n:02}", u, y) for n, (_, u, y) in enumerate(ROWS)
                ]
            ),
            "--date-order",
            {"date_order": "dmy"},
        ),
        (
            plain(
                "t;u;y", "{};{};{}", [(n, int(u), f"1,{n:03}") for n, (_, u, _) in enumerate(ROWS)]
            ),
            "--decimal",
            {"decimal": ","},
        ),
        (
            plain(rows=[(f"10:{n:02}", u, y) for n, (_, u, y) in enumerate(ROWS)]),
            "--time-unit",
            {"time_unit": "s"},
        ),
        (
            plain(rows=[(45381 + t / 86400, u, y) for t, u, y in ROWS]),
            "--time-unit d",
            {"time_unit": "d"},
        ),
        (
            plain("time,a,b,c", "{0},{1},{2},{2}"),
            "give --input and --output; its columns are 1 'time', 2 'a'",
            {"input": "A", "output": "3"},
        ),
        (plain("Zeit [Takte],u,y"), "--time-unit", {"time_unit": "h"}),
        (plain("time,Output,Input"), "give --input and", {"input": "Output", "output": "Input"}),
        (plain(rows=[(0.5 + t / 43200, u, y) for t, u, y in ROWS]), "days", {"time_unit": "d"}),
        (plain("a,b,c"), "Give --time", {"time": "a"}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, text, asked, settled):
    with pytest.raises(Unclear, match=asked):
        read(text)
    assert len(read(text, **settled)[1].values) == 60


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            plain(rows=ROWS[:30] + [(t, u, y + 1) for t, u, y in ROWS[10:]]),
            "time goes back at line 32",
        ),
        (plain().replace("30.0,50.0", "30.0,50,0"), "line 22 has more cells"),
        (plain().replace(".", ","), "both separator and decimal mark"),
        ("no numbers here", "no table"),
    ],
)
def test_a_broken_log_is_explained(read, text, cause):
    with pytest.raises(Unclear, match=cause):
        read(text)


def test_units_thousands_and_coarse_time_stamps(read):
    assert read(plain("Time (min),u,y"))[1].time[1] == 90
    grouped = [(t, u, f"{1000 * y:,.1f}") for t, u, y in ROWS]
    assert read(plain("t;u;y", "{};{};{}", grouped))[1].values[0] == 31000
    coarse = [(n // 4, u, y) for n, (_, u, y) in enumerate(ROWS)]
    assert read(plain(rows=coarse))[1].time == pytest.approx(np.arange(60) / 4)


def test_too_many_rows_are_refused_before_any_is_read(read, monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 50)
    with pytest.raises(Unclear, match="more than 50 lines"):
        read(plain())


def test_first_rows_that_are_only_partly_data_are_not_the_header(read):
    stamp = CLOCKS["%Y-%m-%dT%H:%M:%S.%f+01:00"]
    rows = [f"{stamp(0)},T.{tag},,Bad" for tag in ("PV", "OUT")]
    rows += [f"{stamp(t)},T.{n},{v},Good" for t, u, y in ROWS for n, v in (("PV", y), ("OUT", u))]
    assert_is_the_test(*read("\n".join(["time,tag,value,quality", *rows])))
    assert_is_the_test(*read(plain(rows=[("#DIV/0!", 20, 31), *ROWS])))
    assert_is_the_test(*read(plain(rows=[("Err", 20, 31), *ROWS])))


WHOLE_SECONDS = [(2 * n, u, y) for n, (_, u, y) in enumerate(ROWS)]


@pytest.mark.parametrize(
    "form",
    [
        '"%b %d, %Y %I:%M:%S %p"',
        '"%A, %B %d, %Y %H:%M:%S"',
        "%a %b %d %H:%M:%S %Y",
        "%d/%b/%Y %H:%M:%S +0100",
        "%Y-%m-%d %H:%M:%S CET",
        "%Y年%m月%d日 %H:%M:%S",
        "%Y%m%d%H%M%S",
        "%m/%d/%Y,%H:%M:%S;000",
    ],
)
def test_more_spellings_of_time(read, form):
    rows = [((START + timedelta(seconds=t)).strftime(form), u, y) for t, u, y in WHOLE_SECONDS]
    header = "date,time,u,y" if ";" in form else "time,u,y"
    assert read(plain(header, rows=rows))[1].time.tolist() == [*range(0, 120, 2)]


def test_the_digits_of_a_clock_are_not_taken_for_seconds(read):
    rows = [(100_000 + t // 60 * 100 + t % 60, u, y) for t, u, y in WHOLE_SECONDS]
    assert read(plain(rows=rows))[1].time.tolist() == [*range(0, 120, 2)]
    assert read(plain(rows=rows), time_unit="s")[1].time[-1] == 158


@pytest.mark.parametrize(
    ("heading", "seconds"),
    [("Zeit in Stunden", 3600), ("minutos", 60), ("Millisekunden", 0.001), ("timems", 0.001)],
)
def test_a_unit_in_another_language(read, heading, seconds):
    assert read(plain(f"{heading},u,y"))[1].time[2] == pytest.approx(3 * seconds)


def test_a_unit_that_is_only_assumed_is_said_to_be(read):
    note = "the time is read from 'time', and is assumed to be in seconds (--time-unit)"
    assert note in read(plain())[2]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("15", "1min"),
        ("-73.5s", "-28.5s"),
        ("23:59:45", "2024-03-31T00:00:30"),
        ("15s", "2024-03-30T23:00:30Z"),
    ],
)
def test_a_window(read, start, end):
    stamp = CLOCKS["%Y-%m-%dT%H:%M:%S.%f+01:00"]
    text = plain(rows=[(stamp(t), u, y) for t, u, y in ROWS])
    time = read(text, start=start, end=end, input="u", output="y")[1].time
    assert (time[0], time[-1]) == (15, 60)
    with pytest.raises(Unclear, match=r"begins at 2024-03-30 23:59:30 and lasts 88\.5 s"):
        read(text, start="2025-01-01", input="u", output="y")


@pytest.mark.parametrize(
    ("page", "names"), [("cp1251", ("Клапан", "Уровень")), ("cp932", ("弁", "温度"))]
)
def test_names_that_need_another_code_page_ask_for_the_encoding(read, page, names):
    content = plain(",".join(["time", *names])).encode(page)
    with pytest.raises(Unclear, match=f"is not UTF-8, and '{names[0]}' needs .* --encoding"):
        read(content, input=names[0], output=names[1])
    assert_is_the_test(*read(content))
    assert_is_the_test(*read(content, input=names[0], output=names[1], encoding=page))
    assert read(content, encoding=page)[1].name == names[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("tail", ["", "\x1a", "\0" * 4])
def test_headings_keep_their_letters(read, encoding, tail):
    found = read((plain("t [s],Stellgröße,Ofen [°C]") + tail).encode(encoding))
    assert_is_the_test(*found)
    assert (found[0].name, found[1].name) == ("Stellgröße", "Ofen [°C]")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_log_that_a_power_cut_left_padded_with_nuls(read, encoding):
    assert_is_the_test(*read(plain("t,u,Ofen [°C]").encode(encoding) + bytes(512)))


def test_a_column_of_validity_can_be_named_or_denied(read):
    rows = [(*row, int(n != 30)) for n, row in enumerate(ROWS)]
    for heading, validity, count in (("Valid", None, 59), ("Valid", "none", 60), ("x", "x", 59)):
        text = plain(f"time,u,y,{heading}", "{},{},{},{}", rows)
        assert len(read(text, validity=validity)[1].time) == count


def test_a_single_column_with_a_sample_period(read):
    cause, effect, _ = read(plain("T", "{2}"), sample_period=1.5)
    assert (cause, effect.time[-1], effect.values[-1]) == (None, *ROWS[-1][::2])


def test_a_damaged_workbook_is_explained(read):
    with pytest.raises(Unclear, match="cannot be read as a workbook"):
        read(b"PK\x03\x04 and no more")
