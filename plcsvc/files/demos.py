"""The demos that ship with the package."""

from pathlib import Path

from plcsvc.core.errors import BadInput, quote, suggest
from plcsvc.core.settings import match_name

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the checkout's config/ folder inside the package.
ROOT = _PACKAGE / "demos" if (_PACKAGE / "demos").is_dir() else _PACKAGE.parent / "config"


def demo_names() -> list[str]:
    return sorted(path.parent.name for path in ROOT.glob("*/plc.toml"))


def demo_folder(name: str) -> Path:
    names = demo_names()
    if (known := match_name(name, names)) is None:
        raise BadInput(f"there is no demo {quote(name)}; {suggest(name, names)}")
    return ROOT / known
