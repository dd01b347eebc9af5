import io

import pytest

from plcsvc.core.csv_export import write_rows


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("\x1b[2Jgone", r"\x1b[2Jgone"),
        ("a\nb\r\tc", r"a\nb\r\tc"),
        ("\0\x7f\x9b", r"\x00\x7f\x9b"),
        ("\t=1+1", r"\t=1+1"),
        ("=1+1", "'=1+1"),
        ("20\u00a0°C", "20\u00a0°C"),
        (-2.5, "-2.5"),
    ],
)
def test_a_cell_has_no_control_character_and_is_no_formula(value, cell):
    write_rows(text := io.StringIO(), [value], [[value]])
    assert text.getvalue() == f"{cell}\n{cell}\n"
