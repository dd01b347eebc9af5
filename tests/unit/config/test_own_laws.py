"""The trial of users' code before a reload."""

import pytest

from plcsvc.config import own_laws
from plcsvc.core.errors import BadInput
from plcsvc.files.document import Document


async def test_a_program_that_hangs_as_it_is_imported_is_not_called_a_law(tmp_path, monkeypatch):
    (file := tmp_path / "plc.toml").write_text('plc.scan = "1s"\nprogram.P.type = "hangs:P"\n')
    (tmp_path / "hangs.py").write_text("import time\ntime.sleep(60)\n")
    monkeypatch.setattr(own_laws, "_PATIENCE", 0.1)
    with pytest.raises(
        BadInput, match=r"programs did not return within 0\.1 s while it was imported"
    ):
        await own_laws.require_harmless(Document.read(file))
