"""Starting and ending a scan process."""

import os

from plcsvc.service.scan_child import ScanChild


async def test_it_starts_on_a_python_that_has_no_memfd_create(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    child = ScanChild(tmp_path / "plc.toml")
    await child.connect([])
    child.pipe.close()
    await child.wait(60)
    assert (await child.end(), child.last_law) == (0, "")
