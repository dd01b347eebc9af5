"""What was written for a release, or stored by it, works in every later version.

Each folder in `tests/releases` was made by that release: `stored/` is its state folder, and the
text and JSON files are what it printed. Never make them anew with a later version.
"""

import csv
import json
import shutil
from pathlib import Path

import pytest

from tests.releases.surface import surface
from tests.system.harness import run

RELEASES = sorted(path.parent for path in Path(__file__).parents[1].glob("releases/*/client.py"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@every_release
def test_its_state_opens_whole_and_its_client_works(site, release):
    shutil.copytree(release, site.folder, dirs_exist_ok=True)
    for name in ("plc.toml", "plant.toml"):
        site.write(name, (release / name).read_text())
    _, plc = site.start_both()
    done = run("python", "client.py", site.url, site.page, cwd=site.folder)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == json.loads((release / "client.json").read_text())
    assert "unusable" not in plc.output


@every_release
def test_every_tag_keeps_its_type_and_its_writer(release):
    def declarations(text):
        rows = csv.DictReader(text.splitlines())
        return {tuple(value for key, value in row.items() if key != "description") for row in rows}

    now = declarations(run("plcsvc", "tags", release / "plc.toml").stdout)
    assert declarations((release / "tags.csv").read_text()) - now == set()


@every_release
def test_every_flag_and_key_remains(release):
    assert set((release / "surface.txt").read_text().splitlines()) - surface() == set()
