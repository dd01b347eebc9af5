import pytest

from tests.system.harness import Site


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    site.close()


@pytest.fixture(scope="module")
def heater(tmp_path_factory):
    """The fopdt demo, running, shared by a module's tests."""
    site = Site(tmp_path_factory.mktemp("heater"))
    site.copy_demo("fopdt")
    try:
        site.start_both()
        site.wait_for_auto("TIC101")
        yield site
    finally:
        site.close()
