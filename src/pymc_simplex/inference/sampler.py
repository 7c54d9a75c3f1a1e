"""Start NUTS in a mode, in the coordinates and with the adaptation that suit it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_simplex.inference import nuts
from pymc_simplex.inference.modes import MATTERS, Mode, find_peaks, log_ratios, weigh
from pymc_simplex.inference.nuts import Chains, Settings
from pymc_simplex.inference.objective import log_posterior, values_at
from pymc_simplex.inference.stretch import Stretch
from pymc_simplex.models.record import Record, Values
from pymc_simplex.numerics.frame import Framed
from pymc_simplex.numerics.program import Program

# The interquartile range of the log-density about Laplace's, over the root of the dimension. On the
# bundled tables it is at most 1.1 where the frame helps, and over 100 where it harms.
_MOST_MISFIT = 1.5
_N_PROBES = 64


@dataclass(frozen=True)
class Search:
    record: Record  # The fitted one, or a simpler one that stands in for it.
    program: Program
    modes: list[Mode]


def search_modes(record: Record, rng: np.random.Generator, starts: int, shown: bool) -> Search:
    searched = record.for_search()
    program, peaks = find_peaks(searched, log_posterior, rng, starts, shown)
    return Search(searched, program, weigh(program, peaks, rng))


class Sampler:
    def __init__(
        self, record: Record, search: Search, mode: Mode, rng: np.random.Generator
    ) -> None:
        self._record, self._search, self._mode, self._rng = record, search, mode, rng
        self._own_mode = search.record is record
        self._unsearched = {} if self._own_mode else record.starts(rng, 1)[0]
        self.program = search.program if self._own_mode else log_posterior(record)

    def adapt(self, draws: Values) -> bool:
        """Refit any approximation in the likelihood to these draws; true if that changed it."""
        changed = self._record.adapt(draws)
        if changed:
            self.program = log_posterior(self._record)
        return changed

    @cached_property
    def fits_frame(self) -> bool:
        """Whether the posterior is so near normal that the curvature at the mode describes it."""
        record, mode = self._record, self._mode
        if record.latent or not record.low_rank or not self._own_mode:
            return False
        if mode.root is None or mode.share <= 1 - MATTERS:
            return False
        ratios = np.sort(log_ratios(self.program, mode, self._rng, _N_PROBES))
        lower, upper = ratios[_N_PROBES // 4], ratios[-_N_PROBES // 4]
        return bool(upper < lower + _MOST_MISFIT * np.sqrt(self.program.dim))

    def run(self, settings: Settings, shown: bool, framed: bool) -> Chains:
        """``framed`` relies on all of the curvature at the mode, and needs ``fits_frame``."""
        record, root, seed = self._record, self._mode.root, int(self._rng.integers(2**63))
        if root is not None and framed:
            frame = Framed(self.program, self._mode.point, root)
            return self._run_in(frame, frame, settings, seed, shown)
        if root is not None and not record.latent and not record.low_rank:
            stretch = Stretch.of(root)
            return self._run_in(stretch, log_posterior(record, stretch), settings, seed, shown)
        return nuts.run(self.program, self._start, settings, seed, shown, record.low_rank)

    def as_searched(self, chains: Chains, draws: Values) -> tuple[Program, np.ndarray]:
        """The density whose modes are known, and the draws in its coordinates."""
        if self._own_mode:
            return self.program, chains.points.reshape(-1, self.program.dim)
        count = len(next(iter(draws.values())))
        each = ({name: value[i] for name, value in draws.items()} for i in range(0, count, 4))
        return self._search.program, np.array([*map(self._search.record.unconstrain, each)])

    def _run_in(
        self,
        frame: Stretch | Framed,
        program: Program | Framed,
        settings: Settings,
        seed: int,
        shown: bool,
    ) -> Chains:
        """The frame takes out the correlations, so the sampler has only scales to learn."""
        chains = nuts.run(
            program, lambda s: frame.inside(self._start(s)), settings, seed, shown, False
        )
        return replace(chains, points=frame.outside(chains.points))

    def _start(self, seed: int) -> np.ndarray:
        if self._own_mode:
            return starting_point(self.program, self._mode, seed)
        search, record = self._search, self._record
        found = values_at(search.record, starting_point(search.program, self._mode, seed))
        jitter = 0.1 * np.random.default_rng(seed).standard_normal(record.n_free)
        return record.unconstrain(self._unsearched | found) + jitter


def starting_point(program: Program, mode: Mode, seed: int) -> np.ndarray:
    """A draw from the Laplace approximation, pulled in until it is typical of the mode."""
    normals = np.random.default_rng(seed).standard_normal(program.dim)
    step = 0.1 * normals if mode.root is None else mode.root @ normals
    for _ in range(20):
        if program.value_and_gradient(mode.point + step)[0] > mode.height - program.dim - 2:
            break
        step /= 2
    return mode.point + step
