import io
import re
from datetime import datetime, timedelta

import pytest

from plcsvc.blocks.batch.recipe import Recipe
from plcsvc.config.plc import read_plc
from plcsvc.core.errors import BadInput
from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from plcsvc.lab.batch.bench import trial_batches
from plcsvc.lab.batch.logs import read_logs, write_logs
from plcsvc.lab.batch.regress import regress

FOLDER = demo_folder("semibatch")
RECIPE = Recipe(read_plc(Document.read(FOLDER / "plc.toml")).batch["B1"])


@pytest.fixture(scope="module")
def records():
    return trial_batches(RECIPE, Document.read(FOLDER / "plant.toml"), 10, seed=1)


@pytest.fixture
def reread(records, tmp_path):
    def reread(change):
        write_logs(RECIPE, records[:2], text := io.StringIO())
        saved = change(text.getvalue())
        path = tmp_path / "log.csv"
        path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
        return read_logs(RECIPE, path)

    return reread


def as_date_and_time(row):
    return f"{row[1]},{datetime(2024, 3, int(row[1])) + timedelta(seconds=float(row[2]))}"


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        lambda text: text.replace(",", "\t").upper().encode("utf-16"),
        lambda text: ("Reaktor Süd\n\n" + text + ",,,\n").encode("cp1252"),
        lambda text: re.sub(r"(?m)^(\d),([\d.]+)", as_date_and_time, text),
        lambda text: re.sub(r"(?m)^(\d),0\.0,", r"\1,-600,25,0,25,,\n\1,0.0,", text),
        lambda text: re.sub(r"(?m),+$", "", text),
        lambda text: text.replace("\n2,0.0,", "\n# next\n" + text.split()[0] + "\n2,0.0,"),
        lambda text: text.replace("yield\n", "yield,note\n").replace(",,\n", ',,,"a,\nb"\n', 1),
        lambda text: text.replace("\n1,", "\nA-1,"),
        lambda text: re.sub(r",(\d)(\d{3}\.0),", r',"\1,\2",', text),
    ],
    ids=range(11),
)
def test_logs_as_people_save_them(records, reread, change):
    for read, written in zip(reread(change), records[:2], strict=True):
        for name in ("inputs", "outputs", "quality"):
            expected = pytest.approx(getattr(written, name), abs=1e-9, nan_ok=True)
            assert getattr(read, name) == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("jacket", "jaket"), "no column 'jacket'; did you mean 'jaket'"),
        (lambda text: text.replace("25.0", "n.v.", 1), "line 2: 'n.v.' is not a plain number"),
        (lambda text: text.replace("\n1,60.0", "\n,60.0"), "line 3 has no batch"),
        (lambda text: text.replace("\n1,60.0", "\n1,60,0,0,0"), "line 3 has more cells"),
        (lambda text: text.replace("feed", "JACKET"), "two columns 'jacket'"),
        (lambda text: text.replace(",25.0,", ',"25,0",', 1), "decimal mark .* is unclear; export"),
        (lambda text: text[: len(text) // 4], "batch '1', from line 2: lasts"),
        (lambda text: text.replace("25.0", "-9999", 1), "line 2: temperature is -9999, outside"),
        (lambda text: re.sub(r"\n2,0\.0,.*", "", text), "'2', from line 103: begins 60 s late"),
        (lambda text: text.replace("\n2,", "\n1,"), "its time begins again at line 103"),
    ],
)
def test_bad_logs(reread, change, message):
    with pytest.raises(BadInput, match=message):
        reread(change)


def test_regression_needs_batches_that_differ(records):
    assert min(regress(RECIPE, records).explained.values()) > 0.5
    with pytest.raises(BadInput, match="jacket hardly differs"):
        regress(RECIPE, records[:1] * 10)
    with pytest.raises(BadInput, match="too few"):
        regress(RECIPE, records[:3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t, row: None if 1200 < t < 4800 else row, "has no row for 3600 s after line"),
        (lambda t, row: [row[0], str(1.9 * t), *row[2:]], "lasts 11400 s, and the others 6000 s"),
        (lambda t, row: [*row[:4], "0", *row[5:]] if 3000 <= t < 3200 else row, "drops out to 0"),
    ],
)
def test_one_flawed_batch_among_sound_ones_is_named(records, tmp_path, change, message):
    write_logs(RECIPE, records[:4], text := io.StringIO())
    rows = [line.split(",") for line in text.getvalue().splitlines()]
    rows = [change(float(row[1]), row) if row[0] == "3" else row for row in rows]
    (tmp_path / "log.csv").write_text("\n".join(",".join(row) for row in rows if row))
    with pytest.raises(BadInput, match=f"batch '3'.*{message}"):
        read_logs(RECIPE, tmp_path / "log.csv")
