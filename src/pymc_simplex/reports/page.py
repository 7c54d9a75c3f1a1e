"""The pieces of a page that needs nothing else. Every text that goes in is escaped here."""

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pymc_simplex._common.wording import short_number

MAX_ROWS = 30
_DPI = 110
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 58rem;
  margin: 0 auto; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
nav a { margin-right: 1rem; white-space: nowrap; display: inline-block; color: #0072b2; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.6rem; text-align: right; white-space: nowrap;
  border-bottom: 1px solid #e4e4e4; }
.text { text-align: left; }
img { display: block; max-width: 100%; height: auto; }
figure { margin: 1.2rem 0; }
figcaption, .aside { color: #555; font-size: 0.9rem; }
pre { background: #f5f5f5; padding: 0.6rem; white-space: pre-wrap; font-size: 0.85rem; }
.warning { border-left: 4px solid #d55e00; background: #fdf3ec; padding: 0.4rem 0.8rem; }
li { margin-bottom: 0.3rem; }
"""


def paragraph(text: str, kind: str = "") -> str:
    """``kind`` may be "aside" or "warning"."""
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def subheading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def code(lines: Iterable[str]) -> str:
    return "<pre>" + escape("\n".join(lines)) + "</pre>"


def items(texts: Iterable[str]) -> str:
    listed = "".join(f"<li>{escape(each)}</li>" for each in texts)
    return f"<ul>{listed}</ul>" if listed else ""


def folded(title: str, content: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def table(frame: pd.DataFrame, call: str = "", most: int = MAX_ROWS) -> str:
    """``call`` gives the whole table, if only its first rows are shown."""
    names = [name or "" for name in frame.index.names]
    keys = [key if isinstance(key, tuple) else (key,) for key in frame.index[:most]]
    is_text = [True] * len(names) + [each.kind not in "iufb" for each in frame.dtypes]
    rows = [(*key, *row) for key, row in zip(keys, frame.itertuples(index=False), strict=False)]

    def line(tag: str, cells: Iterable[Any]) -> str:
        marks = (' class="text"' * each for each in is_text)
        pairs = zip(marks, map(_cell, cells), strict=True)
        return "<tr>" + "".join(f"<{tag}{mark}>{cell}</{tag}>" for mark, cell in pairs) + "</tr>"

    body = line("th", [*names, *frame.columns]) + "".join(line("td", row) for row in rows)
    more = f"These are {most} of {len(frame):,} rows. {call} gives them all." * (len(frame) > most)
    return f'<div class="wide"><table>{body}</table></div>' + paragraph(more, "aside")


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else short_number(float(f"{value:.3g}"))
    return escape(str(value))


def figure(axes: Any, caption: str) -> str:
    """A wide figure scrolls on a narrow screen, where shrinking would make it unreadable."""
    drawn = np.ravel(axes)[0].figure
    content = io.BytesIO()
    drawn.savefig(content, format="png", dpi=_DPI, metadata={"Software": None})
    plt.close(drawn)
    width = round(drawn.get_figwidth() * 90)
    source = "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
    size = f"width:{width}px;min-width:{round(0.6 * width)}px"
    image = f'<img alt="{escape(caption)}" style="{size}" src="{source}">'
    words = f"<figcaption>{escape(caption)}</figcaption>"
    return f'<figure><div class="wide">{image}</div>{words}</figure>'


def document(title: str, opening: str, sections: Mapping[str, str]) -> str:
    links = "".join(f'<a href="#s{i}">{escape(name)}</a>' for i, name in enumerate(sections))
    body = "".join(
        f'<h2 id="s{i}">{escape(name)}</h2>\n{content}\n'
        for i, (name, content) in enumerate(sections.items())
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>{opening}<nav>{links}</nav>\n{body}</body></html>\n"
    )
