"""Rendering a report as one HTML file that needs nothing else. Every value is escaped."""

import base64
import io
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jinja2
from matplotlib.figure import Figure

import oq_ngmm
from oq_ngmm.base.files import PathLike, write_text
from oq_ngmm.bundle.summary import flattened
from oq_ngmm.model.fitted import FittedModel


@dataclass(frozen=True)
class PageTable:
    """Rows of text and numbers under a header."""

    header: list[str]
    rows: list[list[Any]]


def facts_table(facts: Mapping[str, Any]) -> PageTable:
    """A row for each single value of nested tables."""
    return PageTable([], [list(row) for row in flattened(facts, ": ")])


def _png(figure: Figure) -> dict[str, Any]:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, bbox_inches="tight", metadata={"Software": None})
    return {"data": base64.b64encode(buffer.getvalue()).decode(), "width": round(100 * figure.get_figwidth())}


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.3g}".rstrip(".") if value else "0"
        return text.replace("-", "−", 1) if value < 0 else text
    return f"{value:,}" if isinstance(value, int) else str(value)


def fixed(value: float, decimals: int) -> str:
    """A number for a column whose points line up."""
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def percent(share: float, decimals: int = 0) -> str:
    """A share in words."""
    if math.isnan(share):
        return "–"
    return f"{fixed(100 * share, decimals)}\u202f%"


def change_in_percent(ln_ratio: float) -> str:
    """Like "+45 %", from the logarithm of a ratio."""
    change = math.expm1(ln_ratio)
    return f"+{percent(change)}" if change >= 0.005 else percent(change)


def base_of(model: FittedModel) -> str:
    """What a model's terms are added to: its backbone on one line, or its form."""
    return " ".join(model.backbone.text.split()) if model.backbone else f"the form {model.form}"


def _joined_by_advice(cautions: Iterable[str]) -> list[str]:
    """Cautions that differ in their first sentence alone become one, which says the rest once."""
    findings_by_advice: dict[str, list[str]] = {}
    for caution in cautions:
        finding, stop, advice = caution.partition(". ")
        findings_by_advice.setdefault(advice or finding, []).append(finding + stop if advice else "")
    return ["".join(findings) + advice for advice, findings in findings_by_advice.items()]


def _words_and_code(text: str) -> list[str]:
    """In turns. Code stands between backticks."""
    return re.split("`([^`]+)`", text)


def write_page(template: str, path: PathLike, **values: Any) -> None:
    """Fill a template and write it, whole or not at all."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("oq_ngmm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        png=_png, cell=_cell, joined_by_advice=_joined_by_advice, words_and_code=_words_and_code
    )
    write_text(path, environment.get_template(template).render(version=oq_ngmm.__version__, **values))
