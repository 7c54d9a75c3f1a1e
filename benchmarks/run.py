"""Run the product and its peers side by side. Stan and brms are left out where R lacks them."""

import argparse
import shutil
import subprocess
from pathlib import Path

import brms
import costs
import own_models_beside_pymc
import peers
import plain_pymc


def has_stan() -> bool:
    check = ["Rscript", "-e", "library(brms); library(jsonlite); cmdstanr::cmdstan_version()"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def main() -> None:
    steps = {
        "warm": lambda: peers.warm(given.folder),
        "peers": lambda: peers.side_by_side(given.folder, given.repeats, given.stan and has_stan()),
        "brms": lambda: given.stan and has_stan() and brms.beside_brms(given.folder),
        "cold": lambda: peers.cold(given.folder),
        "own-models": own_models_beside_pymc.side_by_side,
        "plain-pymc": plain_pymc.every_builder,
        "gradients": costs.gradients,
        "scaling": costs.scaling,
        "imports": costs.imports,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=steps, default=list(steps))
    parser.add_argument("--repeats", type=int, default=5, help="seeds for each case")
    parser.add_argument("--no-stan", dest="stan", action="store_false")
    parser.add_argument("--folder", type=Path, default="results/benchmarks")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    for step in given.only:
        for title, table in (steps[step]() or {}).items():
            print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
