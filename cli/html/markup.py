"""HTML in which every plain string stays text, and numbers as the report spells them."""

import math
from html import escape

from ldp_kmeans.cli.terminal import printable

_NAME_LENGTH = 28
UNKNOWN = "\N{EN DASH}"


class Markup(str):
    """Finished HTML. `tag` escapes every other string."""


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """An element. `class_` and `aria_label` stand for `class` and `aria-label`."""
    spelt = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{spelt}>{joined(*children)}</{name}>")


def joined(*parts: str) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(part) for part in parts))


def column_name(name: str) -> Markup:
    """Cut to fit, and isolated so that right-to-left text does not reorder its neighbours."""
    text = printable(name)
    if len(text) <= _NAME_LENGTH:
        return tag("bdi", text)
    # Long names tend to differ at their ends.
    half = _NAME_LENGTH // 2
    return tag("bdi", f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[1 - half :]}", title=text)


def number(value: float, resolution: float) -> str:
    """With the digits that show a difference of `resolution`."""
    last_digit = math.floor(math.log10(resolution) + 1e-9)
    if -7 <= last_digit <= 9 and abs(value) < 1e13:
        return f"{value:z,.{max(-last_digit, 0)}f}"
    first_digit = math.floor(math.log10(max(abs(value), resolution)))
    return f"{value:z.{min(first_digit - last_digit + 1, 17)}g}"


def rough(value: float) -> str:
    """Two significant digits, which is all that an error estimate has."""
    if not math.isfinite(value):
        return UNKNOWN
    value = float(f"{value:.2g}")
    return number(value, abs(value) / 10) if value else "0"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
