"""Reading users' drawings: what is kept, what is left out, and how mistakes are named."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from plcsvc.cli.app import app
from plcsvc.files.demos import demo_folder, demo_names
from plcsvc.files.document import Document
from plcsvc.service.plc import declared_tags
from plcsvc.web.graphics.library import Graphics

TAGS = {tag.name: tag for tag in declared_tags(Document.read(demo_folder("tank") / "plc.toml"))}
HEAD = '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink">'
OUTSIDE = "http://127.0.0.1:9/outside"


@pytest.fixture
def read(tmp_path):
    def read(inside, whole=None):
        data = whole or f"{HEAD}\n{inside}</svg>".encode()
        (tmp_path / "unit.svg").write_bytes(data)
        return Graphics(Document(tmp_path / "plc.toml", {}), ["unit.svg"]).for_the_page(0, TAGS)

    return read


@pytest.mark.parametrize("name", demo_names())
def test_every_demo_has_a_sound_drawing_with_two_sentences_and_things_to_try(name):
    document = Document.read(demo_folder(name) / "plc.toml")
    graphics = Graphics(document, document.table["web"]["graphics"])
    found = graphics.for_the_page(0, {tag.name: tag for tag in declared_tags(document)})
    assert (found["problems"], graphics.warnings()) == ([], [])
    assert found["about"].count(". ") == 1
    assert len(found["trials"]) >= 3


@pytest.mark.parametrize(
    "inside",
    [
        f"<script>fetch('{OUTSIDE}')</script>",
        f"<rect onclick=\"fetch('{OUTSIDE}')\" ONLOAD=\"fetch('{OUTSIDE}')\"/>",
        f'<a href="{OUTSIDE}"><rect/></a><use xlink:href="{OUTSIDE}#x"/><image href="{OUTSIDE}"/>',
        '<image href="data:image/svg+xml;base64,outside"/><use href="data:text/html,outside"/>',
        f'<rect fill="url({OUTSIDE})" style="stroke: url( \'{OUTSIDE}\' ); cursor: url(outside)"/>',
        '<rect mask="image-set(\'outside\' 1x)" clip-path="URL(outside)"/>',
        '<rect style="fill: u\\72l(outside)"/>',
        '<rect style="fill: ur/**/l(outside); mask: urlrgb(1)(outside); stroke: var(--outside)"/>',
        f"<style>@import '{OUTSIDE}'; @font-face {{ src: url(outside) }}</style>",
        "<style>:host { opacity: 0; font: outside } @media print { g { font: outside } }</style>",
        f'<foreignObject><img src="{OUTSIDE}"/></foreignObject>',
        f'<use><set attributeName="href" to="{OUTSIDE}"/></use>',
        f'<filter><feImage href="{OUTSIDE}"/></filter>',
        f'<g xml:base="{OUTSIDE}"><?xml-stylesheet href="{OUTSIDE}"?></g>',
    ],
)
def test_nothing_that_could_run_or_load_is_kept(read, inside):
    found = read(inside)
    assert "root" in found
    assert "outside" not in json.dumps(found)


def test_what_editors_use_is_kept(read):
    found = read(
        "<style>/* Illustrator */ .st0, .st1{fill:url(#a);stroke:rgb(1, 2, 3) !important}</style>"
        '<a href="next.svg"><text style="font-family:\'Open Sans\';-inkscape-font:x" '
        'transform="rotate(9) translate(1e-3,2)"><tspan>a &lt; b</tspan></text></a>'
        '<use xlink:href="#a"/>'
    )
    assert found["rules"] == [(".st0, .st1", {"fill": "url(#a)", "stroke": "rgb(1, 2, 3)"})]
    turned, font = {"transform": "rotate(9) translate(1e-3,2)"}, {"font-family": "'Open Sans'"}
    text = ["text", turned, font, [["tspan", {}, {}, ["a < b"]]]]
    assert found["root"][3] == [["g", {}, {}, [text]], ["use", {"href": "#a"}, {}, []]]


@pytest.mark.parametrize(
    ("declaration", "encoding"),
    [
        ("", "utf-8-sig"),
        ('<?xml version="1.0" encoding="UTF-16"?>\r\n', "utf-16"),
        ('\n<?xml version="1.0" encoding="ISO-8859-1"?>', "latin-1"),
        ('<?xml version="1.0" encoding="UTF-8"?>', "cp1252"),
        (f'<!DOCTYPE svg PUBLIC "-//W3C//DTD SVG 1.1//EN" "{OUTSIDE}" [<!ENTITY a "b">]>', "utf-8"),
    ],
)
def test_files_as_editors_save_them_read_alike(read, declaration, encoding):
    text = '<svg><desc>At 30 °C.</desc><text data-tag=" LI101.PV ">?</text></svg>'
    found = read("", (declaration + text).encode(encoding))
    assert found["about"] == "At 30 °C."
    assert found["bindings"] == [{"block": "LI101", "tag": "LI101.PV", "show": "value"}]


def test_each_kind_of_element_has_its_usual_way_to_show(read):
    marks = ["LI101.PV", "XV100.State", "Horn.PV", 'Cook.Step" data-equals="heat', "TIC101"]
    found = read("".join(f'<rect data-tag="{mark}"/>' for mark in marks))["bindings"]
    assert [each["show"] for each in found] == ["level", "state", "state", "state", "block"]
    assert (found[0]["range"], found[3]["equals"]) == ([0, 100], "heat")


@pytest.mark.parametrize(
    ("inside", "message"),
    [
        (
            '<text data-tag="TIC101.pv"/>',
            "line 2: data-tag: there is no tag or block 'TIC101.pv'; did",
        ),
        ('<g data-tag="TIC11"/>', "did you mean 'TIC101'?"),
        ('<g data-tag="Batches.PV"/>', 'has no range; add one like data-range="0 100"'),
        ('<g data-tag="LI101.PV" data-range="5 5"/>', "is not two different numbers"),
        ('<g data-tag="LI101.PV" data-show="levl"/>', "did you mean 'level'?"),
        ('<g data-tag="LI101.PV" data-show="value"/>', "only a text can show a value"),
        ('<g data-tag="XV100.State" data-equals="ajar"/>', "'ajar' is not a state"),
        ('<desc data-try="LI101.PV=3">Go</desc>', "'LI101.PV' cannot be written"),
        ('<desc data-try="TIC101.SP=900">Go</desc>', "900 is outside 0 to 150"),
        ("<g>", "is not valid SVG: mismatched tag: line 2"),
        ("<g>" * 200 + "</g>" * 200, "100 levels"),
        ('<g id="a"><use href="#a"/></g>', "copies one into itself"),
        (
            "".join(f'<g id="a{n}">' + f'<use href="#a{n + 1}"/>' * 9 + "</g>" for n in range(9)),
            "by copying",
        ),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(read, inside, message):
    (problem,) = read(inside)["problems"]
    assert "unit.svg: " in problem
    assert message in problem


@pytest.mark.parametrize(
    ("whole", "message"),
    [
        (b"<html/>", "is not an SVG drawing"),
        (b"\x1f\x8b\x08", "is compressed"),
        (b'<!DOCTYPE svg [<!ENTITY a SYSTEM "unit.svg">]><svg>&a;</svg>', "has an entity"),
        (b'<!DOCTYPE svg [<!ENTITY a "x"><!ENTITY b "&a;&a;">]><svg>&b;</svg>', "has an entity"),
    ],
)
def test_a_file_that_is_no_drawing_is_refused(read, whole, message):
    assert message in read("", whole)["problems"][0]


def test_check_finds_unknown_tags_and_warns_of_what_is_left_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plc.toml").write_text((demo_folder("fopdt") / "plc.toml").read_text())
    assert "web.graphics: there is no file" in str(
        CliRunner().invoke(app, ["check", "plc.toml"]).exception
    )
    Path("unit.svg").write_text(f'{HEAD}<text data-tag="TIC102.PV"/></svg>')
    assert "'TIC102.PV'" in str(CliRunner().invoke(app, ["check", "plc.toml"]).exception)
    Path("unit.svg").write_text(f"{HEAD}<script/></svg>")
    result = CliRunner().invoke(app, ["check", "plc.toml"])
    assert (result.exit_code, "the element <script> is left out" in result.stderr) == (0, True)
