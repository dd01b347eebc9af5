"""What a drawing may hold. Whatever is not listed here is left out.

Nothing that is listed can run a script, load anything, or reach beyond the drawing's own box.
"""

import re
from collections.abc import Iterator

ELEMENTS = {
    *("svg", "g", "defs", "symbol", "use", "switch", "title", "desc", "image"),
    *("path", "rect", "circle", "ellipse", "line", "polyline", "polygon"),
    *("text", "tspan", "textPath", "marker", "pattern", "clipPath", "mask"),
    *("linearGradient", "radialGradient", "stop"),
}
# These may be attributes, or properties in a style.
PAINTING = {
    *("fill", "fill-opacity", "fill-rule", "opacity", "color", "display", "visibility"),
    *("stroke", "stroke-width", "stroke-opacity", "stroke-dasharray", "stroke-dashoffset"),
    *("stroke-linecap", "stroke-linejoin", "stroke-miterlimit", "paint-order", "vector-effect"),
    *("font", "font-family", "font-size", "font-style", "font-weight", "letter-spacing"),
    *("text-anchor", "text-align", "text-decoration", "dominant-baseline", "baseline-shift"),
    *("marker", "marker-start", "marker-mid", "marker-end", "clip-path", "clip-rule", "mask"),
    *("stop-color", "stop-opacity", "overflow", "transform", "white-space", "line-height"),
}
GEOMETRY = {
    *("x", "y", "x1", "y1", "x2", "y2", "cx", "cy", "r", "rx", "ry", "fx", "fy", "dx", "dy"),
    *("width", "height", "d", "points", "rotate", "textLength", "startOffset", "offset"),
    *("viewBox", "preserveAspectRatio", "refX", "refY", "orient", "requiredFeatures"),
    *("markerWidth", "markerHeight", "markerUnits", "clipPathUnits", "maskUnits"),
    *("gradientUnits", "gradientTransform", "spreadMethod", "maskContentUnits"),
    *("patternUnits", "patternContentUnits", "patternTransform", "id", "class"),
}

_FUNCTIONS = "rgba?|hsla?|matrix|translate|scale|rotate|skew[XY]"
_CALL = re.compile(rf"""\b(?:(?:{_FUNCTIONS})\s*\([^()]*\)|url\(\s*["']?#[\w.:-]+["']?\s*\))""")
# With no bracket and no backslash, what is left of a value can name no address.
_PLAIN = re.compile(r"""[\w\s#.,%+'"/-]*""")
_SELECTOR = re.compile(r"[\w\s#.,>*-]+")
_COMMENT = re.compile(r"/\*.*?(\*/|$)", re.DOTALL)
_PICTURE = re.compile(r"data:image/(png|jpe?g|gif|webp);base64,[\w+/=\s]*")
_LOCAL = re.compile(r"#[\w.:-]+")


def is_plain(value: str) -> bool:
    return "\\" not in value and bool(_PLAIN.fullmatch(_CALL.sub("", value)))


def is_local(element: str, href: str) -> bool:
    return bool((_PICTURE if element == "image" else _LOCAL).fullmatch(href))


def declarations(text: str) -> dict[str, str]:
    pairs = (each.partition(":") for each in _COMMENT.sub("", text).split(";"))
    found = ((name.strip().lower(), value.replace("!important", "")) for name, _, value in pairs)
    return {name: value.strip() for name, value in found if name in PAINTING and is_plain(value)}


def rules(sheet: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Only plain rules at the top level. An at-rule is left out with all that is in it."""
    depth, selector, parts = 0, "", re.split(r"([{}])", _COMMENT.sub("", sheet))
    for text, brace in zip(parts[::2], parts[1::2], strict=False):
        if brace == "{":
            selector = "" if depth else text.rpartition(";")[2].strip()
            depth += 1
        else:
            if _SELECTOR.fullmatch(selector):
                yield selector, declarations(text)
            depth, selector = max(depth - 1, 0), ""
