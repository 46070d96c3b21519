"""A scheme: one estimator and one pilot designer, under a name."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jpotdce import plugins
from jpotdce.checks import InputError, checked_seed, flag, one_of, real_number, whole_number
from jpotdce.inference.measurements import measure
from jpotdce.inference.narrowband import estimator as default
from jpotdce.inference.paper import mlts, turbo_sbi
from jpotdce.inference.paper.turbo_e_step import LMMSE_FORMS
from jpotdce.inference.report import report
from jpotdce.inference.wideband import bins
from jpotdce.inference.wideband import estimator as wideband
from jpotdce.model.array import LinearArray
from jpotdce.model.band import checked_transmitters
from jpotdce.model.estimate import CaveatWarning, Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import Prior, checked_prior
from jpotdce.pilots.due import lit_chirps, need, tracks_in_angle
from jpotdce.pilots.limit import limit_amplitude
from jpotdce.pilots.problem import problem_from
from jpotdce.pilots.search import chirps, in_turns, random_phases
from jpotdce.pilots.shaped import shape_pilots
from jpotdce.pilots.steady import steady_pilots, steady_search_pilots

# name: (estimator, Stage 2 pilots)
_RECIPES = {
    "default": ("default", "shaped"),
    "jpotdce": ("joint", "mm"),
    "jpotdce-direct": ("joint", "direct"),
    "jdsdr": ("joint", "sdr"),
    "jdrp": ("joint", "random"),
    "sd-sbi": ("separate", "random"),
    "sd-mlts": ("mlts", "random"),
}
SCHEME_NAMES = tuple(_RECIPES)
DESIGNER_NAMES = ("shaped", "mm", "sdr", "direct", "random")
# About one frame of pure noise in twelve may show a target.
DEFAULT_FALSE_ALARM_RATE = 0.08
# Both must be above zero, where no target could be reported and no pilot sent.
_LEAST_FALSE_ALARM_RATE = 1e-12
_LEAST_AMPLITUDE_LIMIT = 1e-6
# These join the seed, so that each use of it draws independent numbers.
_SEARCH_STREAM = 3
_DESIGN_STREAM = 4


def checked_false_alarm_rate(rate: Any) -> float:
    return real_number("false_alarm_rate", rate, _LEAST_FALSE_ALARM_RATE, 1)


def checked_scheme(name: Any) -> str:
    """Return the name of one of our schemes, or of an installed estimator."""
    return _ours_or_installed("scheme", name, SCHEME_NAMES, plugins.ESTIMATORS)


def checked_designer(name: Any) -> str | None:
    """Return the name of one of our designers or an installed one, or None for the scheme's own."""
    if name is None:
        return None
    return _ours_or_installed("designer", name, DESIGNER_NAMES, plugins.DESIGNERS)


def _ours_or_installed(kind: str, name: Any, ours: tuple[str, ...], group: str) -> str:
    if isinstance(name, str) and name in ours:  # spares reading every package's metadata
        return name
    return one_of(kind, name, dict.fromkeys([*ours, *plugins.installed(group)]))


class Scheme:
    """An estimator and a pilot designer, which together run the two stages of a frame.

    Stage 1 searches in all directions, and Stage 2 aims its pilots at what that found:

        scheme = Scheme("default", antennas=16)
        search = scene.observe(scheme.search_pilots(), rng)
        first = scheme.estimate(search)
        both = scene.observe_more(search, scheme.design_pilots(search, first), rng)
        final = scheme.estimate(both, start=first)

    Args:
        name: one of `SCHEME_NAMES`, an installed estimator's, or your own function
            `estimate(observation, array, start)`; see docs/paper.md and docs/plugins.md.
        antennas: M, from 2 to 1,024.
        spacing_wavelengths: distance between neighbouring antennas.
        seed: fixes all that is random. An estimate depends on nothing else but its input.
        false_alarm_rate: the share of frames of pure noise in which a target may be reported. Lower
            it for fewer false targets, at the cost of faint ones. The paper's Turbo-SBI has no such
            control, so only `default` and `sd-mlts` use it.
        amplitude_limit: no antenna's pilot amplitude exceeds it. Power is kept if that fits.
        lmmse: the form of module A in the paper's Turbo-SBI: "exact", "five-diagonal" or "oamp".
        designer: of Stage 2's pilots, in place of the scheme's own: "shaped", "mm", "sdr",
            "direct", "random", an installed one, or your own function
            `design(observation, array, estimate, count)`. The search pilots stay the scheme's.
        transmitters_wavelengths: for the default on wideband frames from any radar: where its N
            transmitters stand on the receivers' line, from receiver 0 toward receiver 1. Pilots
            are then (P, N), as they are really sent, and ranges are from receiver 0.
    """

    def __init__(
        self,
        name: str | Callable[..., Any] = "default",
        antennas: int = 64,
        spacing_wavelengths: float = 0.5,
        seed: int = 0,
        *,
        false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
        amplitude_limit: float = 1.0,
        lmmse: str = "exact",
        designer: str | Callable[..., Any] | None = None,
        transmitters_wavelengths: ArrayLike | None = None,
    ) -> None:
        recipe = "" if callable(name) else checked_scheme(name)
        self.name = plugins.name_of(name) if callable(name) else recipe
        self.array = LinearArray(antennas, spacing_wavelengths)
        self._estimator, self._usual_designer = _RECIPES.get(recipe, ("plug-in", "shaped"))
        if callable(designer):
            self.designer, self._designer = plugins.name_of(designer), "plug-in"
        else:
            self.designer = checked_designer(designer) or self._usual_designer
            self._designer = self.designer if self.designer in DESIGNER_NAMES else "plug-in"
        self._seed = checked_seed(seed)
        self._false_alarm_rate = checked_false_alarm_rate(false_alarm_rate)
        self._limit = real_number("amplitude_limit", amplitude_limit, _LEAST_AMPLITUDE_LIMIT)
        self._lmmse = one_of("lmmse", lmmse, LMMSE_FORMS)
        if lmmse != "exact" and self._estimator not in ("joint", "separate"):
            raise InputError(
                f"lmmse={lmmse!r} is an option of the paper's Turbo-SBI, not of {self.name}"
            )
        self._transmitters = checked_transmitters(transmitters_wavelengths)
        if self._transmitters is not None and (
            self._estimator not in ("default", "plug-in") or self._designer != "shaped"
        ):
            raise InputError(
                "transmitters_wavelengths is for the default or an estimator of your own, "
                "and for no other designer"
            )
        self._search_rng = np.random.default_rng([self._seed, _SEARCH_STREAM])
        if self._estimator == "plug-in":
            self._own_estimator = name if callable(name) else plugins.load(plugins.ESTIMATORS, name)
        if self._designer == "plug-in":
            self._own_designer = (
                designer if callable(designer) else plugins.load(plugins.DESIGNERS, self.designer)
            )

    def __repr__(self) -> str:
        array = self.array
        other = "" if self.designer == self._usual_designer else f", designer={self.designer!r}"
        size = f"{array.antennas}, {array.spacing_wavelengths}"
        return f"Scheme({self.name!r}, {size}, {self._seed}{other})"

    def search_pilots(
        self, count: int = 1, steady: bool = False, prior: Prior | None = None
    ) -> np.ndarray:
        """Return (count, M) omnidirectional pilots of power one, for Stage 1.

        The paper's schemes send random phases, drawn anew at each call. The others send chirps.

        Args:
            count: the number of pilots.
            steady: repeat one pilot, which suits a wideband frame: then whatever changes from one
                echo to the next is motion.
            prior: from `Tracker.predict`. The default then sends more power toward faint tracks.
        """
        count, prior = whole_number("count", count, 1), checked_prior(prior)
        if self._transmitters is not None:
            return self._limited(in_turns(count, self._transmitters.size))
        if flag("steady", steady):
            if prior and self._estimator == "default":
                return self._limited(steady_search_pilots(count, self.array, prior))
            return np.tile(self.search_pilots(1), (count, 1))
        if self._usual_designer == "shaped":
            if prior and tracks_in_angle(prior):
                return self._limited(lit_chirps(count, self.array, prior))
            return self._limited(chirps(count, self.array.antennas))
        return self._limited(random_phases(count, self.array.antennas, self._search_rng))

    def estimate(
        self,
        observation: Observation,
        start: Estimate | None = None,
        prior: Prior | None = None,
        for_design: bool = False,
    ) -> Estimate:
        """Return the targets, the users' paths and both channels, inferred together.

        For Stage 2, give both stages' rows and Stage 1's estimate as `start`. The default takes a
        lone pilot without `start` for Stage 1, and answers that as fast as it can; with `start`, or
        on any other observation, it averages over its posterior, which is more accurate.

        Args:
            observation: all of the frame's pilots so far, with what was received.
            start: Stage 1's estimate of the same frame.
            prior: from `Tracker.predict`. A wideband fit starts from the scatterers that it holds.
            for_design: says that Stage 2 will follow. The default then works out only what
                `design_pilots` needs from a wideband frame: rough targets, and no paths.
        """
        if start is not None and not isinstance(start, Estimate):
            raise InputError(f"start must be an Estimate, not {type(start).__name__}")
        prior, for_design = checked_prior(prior), flag("for_design", for_design)
        # Other designers may read anything of the estimate.
        rough = for_design and self._designer == "shaped"
        estimate = self._estimate(self._checked(observation), start, prior, rough)
        for caveat in estimate.warnings:
            warnings.warn(caveat.text, CaveatWarning, stacklevel=2)
        times_s = estimate.times_s if observation.times_s is None else observation.times_s
        return replace(estimate, times_s=times_s, _observation=observation, _prior=prior)

    def design_pilots(
        self, observation: Observation, estimate: Estimate, count: int = 1
    ) -> np.ndarray:
        """Return (count, M) Stage 2 pilots of power one, aimed at the targets that Stage 1 found.

        `observation` is Stage 1's, and `estimate` is what `estimate` returned for it. For a
        wideband frame, each of our designers repeats one pilot.
        """
        count = whole_number("count", count, 1)
        self._checked(observation)
        if not isinstance(estimate, Estimate):
            raise InputError(f"estimate must be an Estimate, not {type(estimate).__name__}")
        return self._limited(self._design(observation, estimate, count))

    def _estimate(
        self, observation: Observation, start: Estimate | None, prior: Prior | None, rough: bool
    ) -> Estimate:
        """Run the estimator that suits the scheme and the band. `rough` is enough for a design."""
        array, rate, wide = (
            self.array,
            self._false_alarm_rate,
            observation.subcarriers_hz is not None,
        )
        if self._estimator == "plug-in":
            answer = plugins.call(self._own_estimator, observation, array, start)
            return plugins.checked_estimate(self.name, answer, observation, array)
        if self._estimator == "default":
            if wide:
                senders = self._transmitters
                return wideband.estimate(observation, array, start, rate, prior, senders, rough)
            return default.estimate(observation, array, start, rate, self._seed, prior)
        if wide:
            return bins.estimate(observation, array, start, rate, self._papers_estimate)
        return self._papers_estimate(observation)

    def _papers_estimate(self, observation: Observation) -> Estimate:
        data, units = measure(observation, self.array)
        if self._estimator == "mlts":
            return report(mlts.infer(data, self._false_alarm_rate), data, units)
        return report(turbo_sbi.infer(data, self._estimator == "joint", self._lmmse), data, units)

    def _design(self, observation: Observation, estimate: Estimate, count: int) -> np.ndarray:
        """Run the scheme's designer. The paper's send random phases if there is no target."""
        array, wide = self.array, observation.subcarriers_hz is not None
        if self._transmitters is not None:
            return in_turns(count, self._transmitters.size)
        if self._designer == "plug-in":
            answer = plugins.call(self._own_designer, observation, array, estimate, count)
            return plugins.checked_pilots(self.designer, answer, count, array.antennas)
        if self.designer == "shaped":
            if wide:
                return steady_pilots(count, array, observation, estimate)
            grid = array.to_cells(estimate.grid_deg)
            wanted = estimate.target_probability
            if estimate._prior:
                wanted = np.maximum(wanted, need(estimate._prior, array, grid))
            return shape_pilots(count, array.antennas, grid, wanted)
        distinct, repeats = (1, count) if wide else (count, 1)
        if self.designer == "random" or not estimate.targets:
            # Seeded by what was sent, so that any worker draws the same for the same frame.
            sent = b"" if observation.pilots is None else observation.pilots.tobytes()
            rng = np.random.default_rng([self._seed, _DESIGN_STREAM, zlib.crc32(sent)])
            pilots = random_phases(distinct, array.antennas, rng)
        else:
            problem = problem_from(array, observation, estimate, repeats)
            pilots = getattr(problem, self.designer)(distinct).pilots
        return np.tile(pilots, (repeats, 1))

    def _limited(self, pilots: np.ndarray) -> np.ndarray:
        return pilots if self._limit >= 1 else limit_amplitude(pilots, self._limit)

    def _checked(self, observation: Observation) -> Observation:
        """Return the observation, if it suits this scheme's antennas and transmitters."""
        if not isinstance(observation, Observation):
            raise InputError(f"expected an Observation, not {type(observation).__name__}")
        if observation.antennas != self.array.antennas:
            raise InputError(
                f"the observation has {observation.antennas} antennas, "
                f"but the scheme was made for {self.array.antennas}"
            )
        if self._transmitters is not None and observation.subcarriers_hz is None:
            raise InputError("transmitters_wavelengths is for frames that have subcarriers_hz")
        senders = self.array.antennas if self._transmitters is None else self._transmitters.size
        if observation.pilots is not None and observation.pilots.shape[1] != senders:
            raise InputError(
                f"the pilots have {observation.pilots.shape[1]} weights each, but the scheme has "
                f"{senders} transmitters: say where they stand, with transmitters_wavelengths"
            )
        return observation
