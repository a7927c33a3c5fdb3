"""What `sweep` returns, and its forms as text, HTML, CSV and LaTeX."""

from __future__ import annotations

import csv
import html
import io
import os
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from .._errors import MissingPackage
from .._kernel.exact.numbers import show_bound
from .._plots import plot_table
from .._results.certificate import Certificate
from .._saving.atomic import write_atomically

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

INTERRUPTED = "Interrupted before it finished."

_COLUMNS = ("label", "template", "side", "degree", "alpha", "bound", "beta", "gamma", "proven", "time", "error")
_NUMERIC = ("degree", "alpha", "beta", "gamma", "time")


@dataclass(frozen=True)
class Row:
    """One case of a sweep.

    Attributes:
        label: The specification's key in the dictionary, its index in the list, or None if it came alone.
        method, side: As in `sweep`.
        template, degree: As in `certify`, or None for a method that has none.
        alpha: The α that was given or found. None if the template has none, or the search failed.
        bound, beta, gamma, proven: As on the certificate. With no certificate they are None, and False.
        time: The seconds that the case took, or None if it did not run to its end.
        error: Why there is no certificate, or None if there is one.
        certificate: The `Certificate`, or None.
    """

    label: Hashable
    template: str | None
    side: str
    degree: int | None
    alpha: float | None
    bound: float | None = None
    beta: float | None = None
    gamma: float | None = None
    proven: bool = False
    time: float | None = None
    error: str | None = None
    certificate: Certificate | None = field(default=None, repr=False)
    # A searched α differs from row to row, and yet those rows belong on one line of a plot.
    _searched: bool = field(default=False, repr=False)
    method: str = "polynomial"


class Table(Sequence[Row]):
    """The rows of a sweep, in the order of its cases. A slice of it is a table too."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._rows = tuple(rows)

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, index: int) -> Row: ...

    @overload
    def __getitem__(self, index: slice) -> Table: ...

    def __getitem__(self, index: int | slice) -> Row | Table:
        return Table(self._rows[index]) if isinstance(index, slice) else self._rows[index]

    def to_pandas(self) -> pd.DataFrame:
        """A data frame with a column for each attribute of the rows. A missing number is NaN."""
        try:
            import pandas as pd
        except ImportError as error:
            raise MissingPackage("to_pandas needs pandas. Install it with: pip install pandas") from error
        frame = pd.DataFrame({n: [getattr(row, n) for row in self] for n in (*_columns(self), "certificate")})
        return frame.astype(dict.fromkeys(("alpha", "bound", "beta", "gamma", "time"), float))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the rows atomically, with every digit of each number.

        Text that a spreadsheet would take for a formula, a number or a date gets an apostrophe in front.
        """
        buffer = io.StringIO()
        csv.writer(buffer).writerow(_columns(self))
        lines = ([_csv_cell(getattr(row, name)) for name in _columns(self)] for row in self)
        csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC).writerows(lines)
        text = buffer.getvalue()
        # Without a byte order mark, Excel reads UTF-8 as the local code page.
        write_atomically(path, text if text.isascii() else "\ufeff" + text)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """A `tabular` that needs no package, with bounds rounded to the safe side. It is written to any `path`."""
        names, cells, _ = _layout(self)
        heads = {"alpha": r"$\alpha$", "beta": r"$\beta$", "gamma": r"$\gamma$", "time": "time (s)"}
        lines = [
            rf"\begin{{tabular}}{{{''.join('r' if name in _NUMERIC else 'l' for name in names)}}}",
            r"\hline",
            " & ".join(heads.get(name, name) for name in names) + r" \\",
            r"\hline",
            *(" & ".join(map(_latex_cell, names, line)) + r" \\" for line in cells),
            r"\hline",
            r"\end{tabular}",
            *(f"% {note}" for note in _assumptions(self)),
        ]
        text = "\n".join(lines) + "\n"
        if path is not None:
            write_atomically(path, text)
        return text

    def plot(self, x: str | None = None, ax: Axes | None = None) -> Axes:
        """Draws the bound against "alpha", "degree", "label" or "method", by default the first of them that varies."""
        return plot_table(self, x=x, ax=ax)

    def __repr__(self) -> str:
        names, cells, notes = _layout(self)
        widths = [max(map(len, column)) for column in zip(names, *cells, strict=True)]
        lines = [
            "  ".join(
                cell.rjust(width) if name in _NUMERIC else cell.ljust(width)
                for name, cell, width in zip(names, line, widths, strict=True)
            ).rstrip()
            for line in (names, *cells)
        ]
        return "\n".join([*lines, *notes])

    def _repr_html_(self) -> str:
        names, cells, notes = _layout(self)
        head = "".join(f"<th>{name}</th>" for name in names)
        body = "".join(f"<tr>{''.join(f'<td>{html.escape(c)}</td>' for c in line)}</tr>" for line in cells)
        below = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in notes)
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{below}"


def _columns(rows: Sequence[Row]) -> tuple[str, ...]:
    """The template says what the method is, unless a row has none."""
    return _COLUMNS if all(row.template for row in rows) else (_COLUMNS[0], "method", *_COLUMNS[1:])


def _layout(rows: Sequence[Row]) -> tuple[list[str], list[list[str]], list[str]]:
    """The column names, the cells and the notes that people read. Errors are too long for a cell."""
    errors = list(dict.fromkeys(row.error for row in rows if row.error not in (None, INTERRUPTED)))
    names = ["template", "degree", "alpha", "bound", "status", "beta", "gamma", "time"]
    if "method" in _columns(rows):
        names = ["method", *(names if any(row.template for row in rows) else ["bound", "status", "time"])]
    if any(row.label is not None for row in rows):
        names.insert(0, "label")
    cells = []
    for row in rows:
        sign = ">=" if row.side == "lower" else "<="
        shown = {
            "label": _one_line(row.label),
            "method": row.method,
            "template": _one_line(row.template or "-"),
            "degree": _number(row.degree, "d"),
            "alpha": _number(row.alpha, ".12g"),
            "bound": f"{sign} {'?' if row.bound is None else show_bound(row.bound, row.side)}",
            "status": _status(row) + (f" [{errors.index(row.error) + 1}]" if row.error in errors else ""),
            "beta": _number(row.beta, ".3g"),
            "gamma": _number(row.gamma, ".3g"),
            "time": _number(row.time, ".2f"),
        }
        cells.append([shown[name] for name in names])
    notes = [f"[{number}] {_one_line(error)}" for number, error in enumerate(errors, 1)]
    return names, cells, notes + _assumptions(rows)


def _status(row: Row) -> str:
    if row.error is not None:
        return "interrupted" if row.error == INTERRUPTED else "failed"
    return "proven" if row.proven else "NOT PROVEN"


def _assumptions(rows: Sequence[Row]) -> list[str]:
    notes = (note for row in rows if row.certificate for note in row.certificate.assumptions)
    return [f"Assumes: {_one_line(note)}" for note in dict.fromkeys(notes)]


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _one_line(value: object) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in str(value)).split())


# Text that starts with a letter is safe in a spreadsheet, unless it is a truth value or a date such as Mar-1.
_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
_CONVERTED = re.compile(rf"(true|false)\s*$|({_MONTHS})[\W_]*\d", re.IGNORECASE)


def _csv_cell(value: Any) -> object:
    if isinstance(value, np.integer | np.float64):
        value = value.item()
    # A spreadsheet would round a longer integer.
    if value is None or isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
        return value
    text = str(value)
    return text if not text or (text[0].isalpha() and not _CONVERTED.match(text)) else "'" + text


_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    # In braces, or the \\ that ends the row above would take them as its argument.
    **{c: f"{{{c}}}" for c in "[]*"},
    **{c: f"${c}$" for c in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "−": "$-$",
    # pdfLaTeX refuses Greek letters in text, and labels such as "σ = 0.1" are likely.
    **{
        c: "$\\{}$".format(
            (str.lower if c.islower() else str.title)(unicodedata.name(c).split()[-1]).replace("amda", "ambda")
        )
        for c in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
    },
}


def _latex_cell(name: str, cell: str) -> str:
    if name == "status":
        # The notes that the number points to are not in the paper.
        return cell.partition(" [")[0]
    if name in ("label", "method", "template"):
        return cell.translate(str.maketrans(_LATEX))
    if cell == "-" or cell.endswith("?"):
        return "--"
    cell = re.sub(r"e([-+]\d+)", lambda match: rf" \times 10^{{{int(match[1])}}}", cell)
    return "${}$".format(cell.replace(">=", r"\geq").replace("<=", r"\leq"))
