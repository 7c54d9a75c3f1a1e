"""Random tables in random styles are read back equal, or refused as the ambiguous ones they are."""

import csv
import io
import random

import numpy as np
import openpyxl
import pandas as pd

from pymc_simplex import DataError, read_table

NAMES = ["SiO2", "Fe/Mg", "$x$", "<b>", "Na", "Nd", "Größe µm", "clay, fine", "C18:1", "a;b", 'x"']
TITLES = ["Table 3", "Soils of the north, 2024", "Exported: 2024-01-31", "# version 2; draft"]
NOTES = ["Source: Smith, 2020", "* below the limit", "n = 12", "Values are means of 3 runs"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


def random_table(rng):
    n_rows = rng.randint(3, 15)

    def column():
        digits, top = rng.choice([0, 1, 2, 3, 5]), rng.choice([1, 100, 5000, 3e6])
        cells = [round(rng.uniform(-top / 20, top), digits) for _ in range(n_rows)]
        for i in rng.sample(range(n_rows), rng.choice([0, 0, 1])):
            cells[i] = rng.choice([np.nan, "<0.05", "bdl"])
        return cells

    columns = {name: column() for name in rng.sample(NAMES, rng.randint(2, 6))}
    if rng.random() < 0.5:
        columns = {"site": [f"Süd {i}" for i in range(n_rows)], **columns}
    return pd.DataFrame(columns).dropna(thresh=2).reset_index(drop=True)


def spelt(cell, style):
    if isinstance(cell, str):
        return cell.replace(".", style["decimal"])
    if np.isnan(cell):
        return style["empty"]
    text = f"{cell:,.5f}".rstrip("0").rstrip(".")
    marks = {",": style["group"], ".": style["decimal"], "-": style["minus"]}
    return style["pad"] + text.translate(str.maketrans(marks)) + style["unit"] + style["pad"]


def laid_out(table, rng, spell):
    rows = [list(table), *([spell(cell) for cell in row] for row in table.to_numpy().tolist())]
    if rng.random() < 0.3:
        rows = [["" if i == 0 else str(i - 1), *row] for i, row in enumerate(rows)]
    if rng.random() < 0.3:
        at = rng.randint(0, len(rows[0]))
        rows = [[*row[:at], "", *row[at:]] for row in rows]
    width = len(rows[0])
    for _ in range(rng.choice([0, 0, 2])):
        rows.insert(rng.randint(1, len(rows)), [])
    above = [[title] for title in rng.sample(TITLES, rng.randint(0, 2))] + [[]] * rng.randint(0, 1)
    below = [[]] * rng.randint(0, 1) + [[note] for note in rng.sample(NOTES, rng.randint(0, 2))]
    padded = rng.random() < 0.5
    return [row + [""] * (width - len(row)) * padded for row in above + rows + below]


def write_in_some_style(table, path, rng):
    """Write the table, and return the decimal mark that was used."""
    decimal, encoding = rng.choice(".,"), rng.choice(ENCODINGS)
    style = {
        "decimal": decimal,
        "group": rng.choice(["", "", "," if decimal == "." else ".", " ", "\xa0", "'"]),
        "minus": "-" if encoding == "cp1252" else rng.choice("-\N{MINUS SIGN}"),
        "unit": rng.choice(["", "", "%", " %"]),
        "pad": rng.choice(["", "", " ", "\xa0"]),
        "empty": rng.choice(["", "NA", "n/a"]),
    }
    if rng.random() < 0.1:
        book = openpyxl.Workbook()
        for row in laid_out(table, rng, lambda cell: None if pd.isna(cell) else cell):
            book.active.append(row)
        book.save(path)
        return "."
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(laid_out(table, rng, lambda cell: spelt(cell, style)))
    path.write_bytes(text.getvalue().encode(encoding))
    return decimal


def test_every_style_is_read_back_equal_or_refused_with_its_cause(tmp_path):
    n_tables, refused, path = 600, 0, tmp_path / "table"
    for seed in range(n_tables):
        rng = random.Random(seed)
        table = random_table(rng)
        decimal = write_in_some_style(table, path, rng)
        try:
            back = read_table(path)
        except DataError as error:
            if "decimal=" not in str(error):
                raise
            refused += 1
            back = read_table(path, decimal=decimal)
        pd.testing.assert_frame_equal(
            back, table, check_dtype=False, rtol=1e-14, atol=0, obj=f"Table {seed}"
        )
    assert refused < 0.05 * n_tables
