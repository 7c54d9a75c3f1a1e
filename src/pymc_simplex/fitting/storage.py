"""The file of a saved fit: netCDF that holds numbers, text and JSON, and nothing that runs.

Format 1
    The root's attributes are ``format``, ``format_version`` and ``fit``: JSON with the model's
    name, options and priors, the seed, the sampler's report and the libraries' versions. The
    groups ``posterior`` and ``sample_stats`` are ArviZ's. ``tables.storage`` has ``table``.
    Any other group of ``Fit.idata`` follows: ``constant_data``, and those that the user added.

Format 2
    ``fit`` gains ``designs``: for each option that holds a formula, all that is needed to compute
    its columns, as ``formulas.saved`` lays it out. Covariates keep their cells' types.
    ``fitting.format1`` recovers the designs of format 1. The sampler's report gains its
    backend and each mode's ``share_error``, and ``weak_priors`` names the variables whose weak
    priors were chosen. ``cluster_scores`` holds that table by column. A model that the user wrote
    or extended has ``custom`` in place of the priors and designs, as ``saved_custom`` lays it out,
    and the groups ``log_prior``, ``log_likelihood`` and ``observed_data``.

Format 3
    ``options`` and ``designs`` may hold ``presence``, and any formula may have group terms and
    smooths. Before, a part's chance of being there was constant. Options that were not given are
    left out. The fit of a ``pms.Family`` has ``custom`` as well as its priors and designs. The
    sampler's report gains its ``method``, and the ``findings`` of an approximation. Group effects
    that are kept for only each chain's first draws lie in the group ``group_effects``.
    ``priors`` may hold those of single terms, such as ``coef[depth]``. ``sampling`` holds the
    sampler's arguments as they were given, and the table's ``reading`` those that read it. A
    hybrid model's ``options`` may hold ``concave`` and ``likelihood``; without them A is free.
"""

import io
import json
import os
import platform
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import pymc as pm
import xarray as xr

from pymc_simplex._common.files import write_whole
from pymc_simplex._version import __version__
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.errors import DataError
from pymc_simplex.fitting import inference_data, saved_custom
from pymc_simplex.fitting.format1.designs import warn_if_misread
from pymc_simplex.fitting.saved_designs import designs_to_json, with_designs
from pymc_simplex.inference.convergence import Convergence
from pymc_simplex.inference.nuts import Settings
from pymc_simplex.inference.report import ModeReport, Posterior, Run, pooled
from pymc_simplex.modelling.assembly import record_for
from pymc_simplex.modelling.family import Family, is_built_in
from pymc_simplex.modelling.priors.choices import WEAK
from pymc_simplex.modelling.priors.prior import FormerDefault, Prior
from pymc_simplex.modelling.recognition import record_of
from pymc_simplex.modelling.record import Record
from pymc_simplex.modelling.refits import (
    stated_priors,
    stated_slopes,
    weak_choices,
    with_only_priors,
)
from pymc_simplex.modelling.specification import Specification
from pymc_simplex.models.lookup import family_of
from pymc_simplex.tables.storage import table_from_dataset, table_to_dataset
from pymc_simplex.tables.table import Cell

FORMAT, FORMAT_VERSION = "pymc-simplex fit", 3
OWN_GROUPS = (
    *("posterior", inference_data.EFFECTS, "sample_stats"),
    *("log_prior", "log_likelihood", "observed_data", "table"),
)
_SETTINGS_KEYS = ("draws", "tune", "chains", "target_accept", "thin")
_CONVERGENCE_KEYS = ("r_hat", "r_hat_of", "ess_bulk", "ess_bulk_of", "ess_tail", "ess_tail_of")
_MODE_KEYS = ("height", "share", "hits", "visited", "share_error")
_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "numpy", "arviz-stats")


@cache
def current_versions() -> dict[str, str]:
    own = {"pymc-simplex": __version__, "python": platform.python_version()}
    return own | {name: _version_of(name) for name in _LIBRARIES}


def _version_of(library: str) -> str:
    """An imported library knows it, which spares a search of the disk."""
    imported = sys.modules.get(library.replace("-", "_"))
    return str(getattr(imported, "__version__", None) or metadata.version(library))


@dataclass(frozen=True)
class Contents:
    """All that a fit consists of. ``sampling`` has the sampler's arguments that were not at their
    defaults, or is None if they are not known."""

    record: Record
    posterior: Posterior
    seed: int
    versions: Mapping[str, str] = field(default_factory=current_versions)
    added: Mapping[str, xr.Dataset] = field(default_factory=dict)
    cluster_scores: pd.DataFrame | None = None
    sampling: Mapping[str, Any] | None = None


def write(
    contents: Contents, path: str | os.PathLike[str], findings: Callable[[], Sequence[Finding]]
) -> None:
    """``findings`` are the checks that need the model, for a file that cannot hold that."""
    record = contents.record
    posterior = contents.posterior
    target = Path(path).expanduser()
    if target.is_dir() or not target.parent.is_dir():
        raise FileNotFoundError(
            f"A fit cannot be saved as {str(path)!r}. Give a file's name in a folder that exists."
        )
    described = {
        "model": record.name,
        "options": record.options,
        "variables": list(posterior.values),
        "seed": contents.seed,
        "run": _run_to_json(posterior.run),
        "versions": dict(contents.versions),
        "sampling": contents.sampling,
    }
    if contents.cluster_scores is not None:
        described["cluster_scores"] = contents.cluster_scores.reset_index().to_dict("list")
    own = inference_data.drawn_groups(record, posterior)
    if not record.is_custom:
        described["designs"] = designs_to_json(record)
        priors = record.priors | stated_priors(record)
        described["priors"] = {name: prior.to_json() for name, prior in priors.items()}
        described["given_priors"] = list(stated_priors(record))
        described["weak_priors"] = weak_choices(record)
    if record.is_custom or not is_built_in(record.specification.family):
        described["custom"] = saved_custom.described(record, findings())
        own = inference_data.own_groups(record, posterior)
    own = {name: _with_text_labels(group) for name, group in own.items()}
    own["table"] = table_to_dataset(record.table)
    attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "fit": json.dumps(described)}
    groups = {"/": xr.Dataset(attrs=attrs), **own, **contents.added}
    if inference_data.CONSTANT in groups:
        groups[inference_data.CONSTANT] = _with_text_labels(groups[inference_data.CONSTANT])
    # Checksums turn a damaged file into an error, where it would otherwise give wrong numbers.
    encoding = {
        f"/{name}": {
            key: {"zlib": True, "complevel": 1, "fletcher32": True}
            for key, array in groups[name].data_vars.items()
            if array.dtype.kind in "fi" and array.size
        }
        for name in own
    }
    # HDF5 crashes the process if the disk refuses a write, so it writes only to memory.
    content = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(content, engine="h5netcdf", encoding=encoding)
    write_whole(target, content.getbuffer())


def _with_text_labels(group: xr.Dataset) -> xr.Dataset:
    labels = {
        dim: list(map(str, coord.to_numpy()))
        for dim, coord in group.coords.items()
        if coord.dtype.kind in "OM"
    }
    return group.assign_coords(labels)


def _run_to_json(run: Run) -> dict[str, Any]:
    """The keys are the format's, whatever the fields are called."""
    return {
        "settings": dict(zip(_SETTINGS_KEYS, astuple(run.settings), strict=True)),
        "attempts": run.attempts,
        "convergence": dict(zip(_CONVERGENCE_KEYS, astuple(run.convergence), strict=True)),
        "divergences": run.divergences,
        "modes": [dict(zip(_MODE_KEYS, astuple(mode), strict=True)) for mode in run.modes],
        "started_in": run.started_in,
        "backend": run.backend,
        "compiled_for": run.compiled_for,
        "method": run.method,
        "findings": list(map(astuple, run.findings)),
    }


def _run_from_json(stored: Mapping[str, Any]) -> Run:
    return Run(
        Settings(*(stored["settings"][key] for key in _SETTINGS_KEYS)),
        stored["attempts"],
        Convergence(*(stored["convergence"][key] for key in _CONVERGENCE_KEYS)),
        stored["divergences"],
        tuple(ModeReport(*map(mode.get, _MODE_KEYS)) for mode in stored["modes"]),
        stored["started_in"],
        stored.get("backend", "auto"),
        tuple(stored.get("compiled_for", ())),
        stored.get("method", "nuts"),
        tuple(Finding(*each) for each in stored.get("findings", ())),
    )


def read(path: str | os.PathLike[str], model: pm.Model | Family | None = None) -> Contents:
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}. Check the path.")
    try:
        with xr.open_datatree(source, engine="h5netcdf", phony_dims="access") as opened:
            _check_format(opened.attrs, source)
            tree = opened.load()
        contents = _contents(tree)
    except (PermissionError, _Refused):
        raise
    except Exception as error:  # Damage can surface in any layer, as any kind of error.
        raise DataError(
            f"{source.name!r} is not a saved fit, or it is cut short or damaged ({error!r}). "
            "Load a file that Fit.save wrote, or copy it again."
        ) from error
    warn_if_misread(contents.record)
    if model is None:
        return contents
    draws = pooled(contents.posterior.whole)
    if isinstance(model, Family):
        record = _of_family(family_of(model), tree)
    else:
        record = record_of(model, contents.record.observed_name or None)
    record = saved_custom.verified(record, contents.record, draws)
    added = {**contents.added, **inference_data.constant_groups(record)}
    return replace(contents, record=record, added=added)


class _Refused(DataError):
    pass


def _check_format(attrs: Mapping[Any, Any], source: Path) -> None:
    if attrs.get("format") != FORMAT:
        raise _Refused(
            f"{source.name!r} is not a saved fit. Load a file that Fit.save wrote; other netCDF "
            "files open with xarray.open_datatree."
        )
    if attrs["format_version"] > FORMAT_VERSION:
        raise _Refused(
            f"{source.name!r} has the newer format {attrs['format_version']}, and this release "
            f"reads formats up to {FORMAT_VERSION}. Upgrade pymc-simplex."
        )


def _contents(tree: xr.DataTree) -> Contents:
    described = json.loads(tree.attrs["fit"])
    groups = {name: child.to_dataset() for name, child in tree.children.items()}
    stored_table = table_from_dataset(groups["table"])
    values = {name: groups["posterior"][name].to_numpy() for name in described["variables"]}
    of_groups = {str(k): v.to_numpy() for k, v in groups.get(inference_data.EFFECTS, {}).items()}
    statistics = {str(name): each.to_numpy() for name, each in groups["sample_stats"].items()}
    posterior = Posterior(values, statistics, _run_from_json(described["run"]), of_groups)
    values = posterior.whole
    record: Record
    if "custom" in described:
        record = saved_custom.saved_record(described, stored_table, groups, pooled(values))
    else:
        record = _of_family(family_of(described["model"]), tree)
    for name in {*values, *record.parameters}:
        if values[name].shape[2:] != record.shape_of(record.dims_of(name)):
            raise ValueError(f"the draws of {name} do not suit the model")
    record = record.fully_adapted(pooled(values))
    added = {name: group for name, group in groups.items() if name not in OWN_GROUPS}
    scores = described.get("cluster_scores")
    scores = scores and pd.DataFrame(scores).set_index("clusters")
    versions = described["versions"]
    return Contents(
        record, posterior, described["seed"], versions, added, scores, described.get("sampling")
    )


def _of_family(family: Family, tree: xr.DataTree) -> Record:
    described = json.loads(tree.attrs["fit"])
    if "priors" not in described:
        raise ValueError("This fit is of a pm.Model, and not of a family. Pass that model.")
    table = table_from_dataset(tree["table"].to_dataset())
    table, options = with_designs(described, table, tree["posterior"].to_dataset())
    if options.get("formula") is not None and (table.cells == Cell.ABSENT).any():
        options.setdefault("presence", "~ 1")  # As it was before format 3.
    priors = {name: Prior.from_json(stored) for name, stored in described["priors"].items()}
    given: dict[str, Any] = dict.fromkeys(described.get("weak_priors", ()), WEAK)
    given |= {name: priors[name] for name in described["given_priors"]}
    record = record_for(Specification.of(family, table, given, options))
    # A default may have changed since the fit was saved, and the fit keeps the one that it used.
    changed = {
        name: FormerDefault.from_json(prior.to_json())
        for name, prior in priors.items()
        if name not in described["given_priors"]
        and (name in record.priors or name in record.derived_dims)
        and not stated_slopes(record).get(name)
        and (name not in record.priors or prior.to_json() != record.priors[name].to_json())
    }
    return with_only_priors(record, given | changed) if changed else record
