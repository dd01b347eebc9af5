"""Using the page by keyboard alone, and seeing that everything on it can be read."""

from contextlib import suppress

from playwright.sync_api import TimeoutError as BrowserTimeout
from playwright.sync_api import expect

# It returns each number that is cut off, by its own box or by the edge of the screen.
_CLIPPED = """() => {
    const width = document.documentElement.clientWidth;
    const drawn = [...document.querySelectorAll('.canvas')].flatMap((host) =>
        [...host.shadowRoot.querySelectorAll('text')].map((text) => [text, host]));
    const shown = [...document.querySelectorAll('.value, .badge, .notice, input, td, button')]
        .map((each) => [each, each.closest('.panel') ?? document.body]);
    const isCut = ([each, around]) => {
        const [own, outer] = [each, around].map((box) => box.getBoundingClientRect());
        const overflows = each.matches('input') && each.scrollWidth > each.clientWidth;
        const sticksOut = own.right > Math.min(outer.right, width) + 1 || own.left < outer.left - 1;
        return each.checkVisibility() && own.width && (overflows || sticksOut);
    };
    const found = [...drawn, ...shown].filter(isCut).map(([cut]) => cut.value || cut.textContent);
    return document.documentElement.scrollWidth > width ? [...found, 'the page'] : found;
}"""


def assert_nothing_is_clipped(page):
    """Badges follow their shapes a moment after a change of size, so it waits for them."""
    with suppress(BrowserTimeout):
        page.wait_for_function(f"() => ({_CLIPPED})().length === 0", polling=100)
        return
    raise AssertionError(f"These stay clipped: {page.evaluate(_CLIPPED)}")


def reach(page, target):
    """Press Tab until it has the focus."""
    expect(target).to_be_visible()
    focused = target.and_(page.locator(":focus"))  # A list may be drawn anew in the meantime.
    for _ in range(150):
        if focused.count():
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab never reaches {target}")


def activate(page, name, role="button", within=None):
    reach(page, (within or page).get_by_role(role, name=name, exact=True).first)
    page.keyboard.press("Enter")


def unfold(page, title):
    reach(page, page.locator("summary", has_text=title).first)
    page.keyboard.press("Enter")


def answer(page, words):
    """To the question that is open."""
    activate(page, words, within=page.get_by_role("dialog"))
    expect(page.get_by_role("dialog")).to_have_count(0)


def type_in(page, label, text):
    reach(page, page.get_by_label(label, exact=True))
    page.keyboard.press("Control+A")
    page.keyboard.type(text)


def write(page, site, tag, value):
    """As another user would."""
    assert page.request.put(f"http://{site.page}/api/tags/{tag}", data={"value": value}).ok


def read(page, site, tag):
    return page.request.get(f"http://{site.page}/api/tags/{tag}").json()["value"]
