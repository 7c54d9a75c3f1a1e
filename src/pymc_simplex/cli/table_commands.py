"""The commands that only read a table. Each returns whether its result passed its checks."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from pymc_simplex import inspection
from pymc_simplex._common.files import check_writable
from pymc_simplex._common.remedies import argument
from pymc_simplex.cli.export import csv_text, write_csv
from pymc_simplex.cli.files import chosen, show, table_arguments, table_in, table_or_path
from pymc_simplex.cli.flags import as_flags
from pymc_simplex.errors import DataNotice, warn
from pymc_simplex.reading.facts import facts_of
from pymc_simplex.reading.text.ranges import written


def inspect(given: Namespace) -> bool:
    arguments = table_arguments(given) | chosen(given, ("formula",))
    found = inspection.inspect(table_or_path(given.file, given), **arguments)
    show(found._text(as_flags))
    return not found.problem


def tabulate(given: Namespace) -> bool:
    if given.out is not None and not Path(given.out).exists():
        check_writable(Path(given.out).parent)
    wide = table_in(given.file, given)
    if given.out is None:
        show(csv_text(wide).replace("\r\n", "\n").rstrip("\n"))
    elif Path(given.out).suffix == ".parquet":
        # A column that holds marks such as "<0.1" must be all text, which a fit reads back.
        marked = [name for name, dtype in wide.dtypes.items() if dtype == np.dtype(object)]
        wide.astype(dict.fromkeys(marked, "string")).to_parquet(given.out)
        return True
    else:
        write_csv(wide, given.out)
    facts = facts_of(wide)
    if any(wide[name].dtype.kind in "iuf" for name in facts.labels) or wide.index.dtype.kind != "O":
        parts = written(facts.parts, wide.columns.tolist())
        warn(
            "CSV cannot mark the covariates, so fit this with " + argument(parts=parts) + ".",
            DataNotice,
        )
    return True
