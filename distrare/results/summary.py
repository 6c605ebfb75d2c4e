"""An answer in words, laid out once for the terminal, plain text and notebooks."""

import html
import math
from dataclasses import dataclass, replace

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6f4ba8", "#7a5c2e")
GREY = "#9aa4af"


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Every field is plain text. Whoever renders it escapes it."""

    title: str = ""
    """The question."""
    headline: str = ""
    """The answer."""
    status: str = ""
    header: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()
    facts: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    sections: tuple["Summary", ...] = ()
    """Further parts, each under its title. They stand before the warnings."""

    def text(self) -> str:
        table = [self.header, *self.rows] if self.header else list(self.rows)
        blocks = [
            [self.title],
            ["  ".join(filter(None, [self.headline, self.status and f"[{self.status}]"]))],
            aligned(table),
            aligned(list(self.facts)),
            list(self.notes),
            *(
                ["", each.title, "-" * len(each.title), replace(each, title="").text()]
                for each in self.sections
            ),
            [f"Warning: {warning}" for warning in self.warnings],
        ]
        return "\n\n".join("\n".join(block) for block in blocks if any(block))

    def html(self) -> str:
        colour = "#1a7f37" if self.status == "ok" else "#b35900"
        badge = f"color:#fff;background:{colour};border-radius:1em;padding:.1em .7em;margin-left:.8em"
        head = _tag("b", self.headline, "font-size:1.4em")
        parts = [_tag("p", self.title)] * bool(self.title)
        if self.headline or self.status:
            parts.append(f"<p>{head}{_tag('span', self.status, badge) if self.status else ''}</p>")
        if self.rows:
            header = "".join(_tag("th", cell) for cell in self.header)
            rows = ["".join(_tag("td", cell) for cell in row) for row in self.rows]
            parts.append(_table([header, *rows]))
        left = "text-align:left"
        parts.append(_table([_tag("th", label, left) + _tag("td", fact, left) for label, fact in self.facts]))
        parts += [_tag("p", note) for note in self.notes]
        parts += [_tag("h4", each.title) + replace(each, title="").html() for each in self.sections]
        parts += [_tag("p", f"Warning: {warning}", "color:#b35900") for warning in self.warnings]
        # The classes keep a notebook from typesetting a node name with dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def aligned(rows: list[tuple[str, ...]]) -> list[str]:
    """The rows as lines, with their columns lined up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    ]


def _tag(name: str, text: str, style: str = "") -> str:
    attributes = f' style="{style}"' if style else ""
    return f"<{name}{attributes}>{html.escape(text)}</{name}>"


def _table(rows: list[str]) -> str:
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def magnitude(log10_value: float | None, digits: int = 3) -> str:
    """A number from its logarithm in base 10, also beyond the range of a double."""
    if log10_value is None or math.isnan(log10_value):
        return "-"
    if math.isinf(log10_value):
        return "0" if log10_value < 0 else "infinite"
    exponent = math.floor(log10_value)
    mantissa, carry = f"{10 ** (log10_value - exponent):.{digits - 1}e}".split("e")
    exponent += int(carry)
    if -3 <= exponent < digits:
        return f"{float(mantissa) * 10.0**exponent:.{digits - 1 - exponent}f}"
    return f"{mantissa}e{exponent}"


def with_unit(number: str, unit: str | None) -> str:
    return f"{number} {unit}" if unit else number


def titled(heading: str, unit: str | None) -> str:
    """For a column or an axis of bare numbers."""
    return f"{heading} ({unit})" if unit else heading


def digits_for(rel_error: float | None) -> int:
    """The significant digits that an estimate with this relative error deserves."""
    if rel_error is None or not rel_error < 0.005:
        return 3
    return min(math.ceil(-math.log10(max(rel_error, 1e-12))) + 1, 7)


def percent(fraction: float | None, digits: int = 2) -> str:
    if fraction is None or not math.isfinite(fraction):
        return "-"
    return f"{100 * fraction:.0f}%" if fraction >= 0.0995 else f"{float(f'{100 * fraction:.{digits}g}'):g}%"


def amount(count: float) -> str:
    """A count: in full up to a million, and to three digits from there on."""
    return f"{count:,.0f}" if count < 1e6 else magnitude(math.log10(count))


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
