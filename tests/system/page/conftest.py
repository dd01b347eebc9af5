"""Every test here runs on a desk's screen and on a phone's."""

import pytest


@pytest.fixture(params=[(1366, 768), (390, 800)], ids=["desk", "phone"])
def screen(request, page):
    page.set_viewport_size(dict(zip(("width", "height"), request.param, strict=True)))
    return page
