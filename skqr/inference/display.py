"""An inference table as text and as HTML."""

from html import escape

import pandas as pd

_MOST_ROWS = 120


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.map(lambda value: f"{value:.5g}")
    cells["statistic"] = table["statistic"].map("{:.2f}".format)
    cells["p_value"] = table["p_value"].map(lambda p: "<0.001" if p < 0.001 else f"{p:.3f}")
    cells = cells.mask(table.isna(), "-")
    return cells.rename(index=lambda tau: f"{tau:.6g}", level="quantile")


def as_text(heading: str, table: pd.DataFrame, footnotes: list[str]) -> str:
    return "\n".join(
        [heading, "", _formatted(table).to_string(max_rows=_MOST_ROWS), "", *footnotes]
    )


def as_html(heading: str, table: pd.DataFrame, footnotes: list[str]) -> str:
    top, bottom = ("<br>".join(map(escape, lines)) for lines in (heading.split("\n"), footnotes))
    body = _formatted(table).to_html(max_rows=_MOST_ROWS, escape=True)
    # The classes keep a notebook's MathJax away from a $ in a name.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{top}</p>{body}<p>{bottom}</p></div>'
