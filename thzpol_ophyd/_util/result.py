"""What every result can do: show itself as text, as HTML and as plain data."""

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

LINE_WIDTH = 100


@dataclass(frozen=True)
class Table:
    """A small table in a result's summary. Its cells are already text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)

    def in_parts(self) -> list["Table"]:
        """The table in parts that fit the line, each of which repeats the first column."""
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        parts = [[0]]
        for index, width in enumerate(widths[1:], 1):
            if len(parts[-1]) > 1 and sum(widths[i] + 2 for i in parts[-1]) + width > LINE_WIDTH:
                parts.append([0])
            parts[-1].append(index)
        cells = ([[line[i] for i in part] for line in lines] for part in parts)
        return [Table(header, rows) for header, *rows in cells]

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


class Result(ABC):
    """A result that describes itself. `str` gives its summary, and `repr` adds its warnings.

    Its `plot` takes the options `panels` and `width_mm`, which docs/figures.md describes.
    A subclass that is a dataclass needs `repr=False`, so that it keeps this repr.
    """

    warnings: tuple[str, ...]

    @abstractmethod
    def summary(self) -> list[str | Table]:
        """The sentences and tables that describe the result. The first says what it is."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, ready for JSON. A number that is not known is None.

        Where it has `warnings`, it has their `warning_codes` too.
        """

    def __str__(self) -> str:
        return summary_text(self.summary())

    def __repr__(self) -> str:
        return summary_text(self.summary(), self.warnings)

    def _repr_html_(self) -> str:
        return summary_html(self.summary(), self.warnings)


def summary_text(parts: Iterable[str | Table], warnings: Iterable[str] = ()) -> str:
    """Sentences and tables as text, wrapped at 100 columns."""
    return "\n".join(
        "\n".join(each.text() for each in part.in_parts())
        if isinstance(part, Table)
        else textwrap.fill(part, LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for part in (*parts, *(f"warning: {warning}" for warning in warnings))
    )


def summary_html(parts: Iterable[str | Table], warnings: Iterable[str] = ()) -> str:
    """Sentences and tables as HTML, for a notebook."""
    blocks = [p.html() if isinstance(p, Table) else f"<p>{html.escape(p)}</p>" for p in parts]
    blocks += [f"<p><strong>Warning:</strong> {html.escape(warning)}</p>" for warning in warnings]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def number_text(value: float | None, form: str) -> str:
    """The number in that format, or a dash where it is not known."""
    return format(value, form) if value is not None and math.isfinite(value) else "-"


def with_sd(value: float | None, sd: float | None, most_decimals: int = 8) -> str:
    """The value and its standard deviation, both to the second digit of the latter.

    >>> with_sd(0.0471234, 0.000231)
    '0.04712 ± 0.00023'
    """
    if value is None or not math.isfinite(value):
        return "-"
    if sd is None or not 0 < sd < math.inf:
        return f"{value:.{min(most_decimals - 1, 5)}f}"
    decimals = min(max(1 - math.floor(math.log10(sd)), 0), most_decimals)
    return f"{value:z.{decimals}f} ± {sd:.{decimals}f}"


def listed(items: Iterable[str], last_word: str = "and") -> str:
    """The items as in a sentence: "a and b", or "a, b and c"."""
    *most, last = [*items] or [""]
    return f"{', '.join(most)} {last_word} {last}" if most else last
