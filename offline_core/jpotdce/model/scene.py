"""Ground truth: targets and paths, the channels that they make, and random bursts of them."""

import math
import unicodedata
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jpotdce.checks import InputError, finite_array, flag, real_number, whole_number
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray
from jpotdce.model.band import check_wideband_size, checked_band, checked_times, delayed, turned
from jpotdce.model.observation import Observation
from jpotdce.model.wavefront import bend
from jpotdce.powers import amplitude_from_db, from_db

# Random scatterers lie within this angle of broadside, as in a base station's sector.
SECTOR_DEG = 60.0
# The SNRs that may be asked for. They are far beyond any radio's, and catch a ratio given for dB.
SNR_RANGE_DB = (-100.0, 150.0)
# Each user needs an uplink pilot and a channel estimate of its own, so their number is bounded.
MAX_USERS = 64
# The arrays of a `Scene` that are zero if left out.
PLACE_ARRAYS = ("target_ranges_m", "target_range_rates_m_per_s", "path_delays_s", "path_ranges_m")

# The powers of a burst's scatterers are uniform in decibels over this span.
_GAIN_SPREAD_DB = 10.0
# They lie up to this far from an even spacing, so that no estimator's grid matches them.
_JITTER_CELLS = 0.15
# The empty cells between two bursts, at the least, which keep them distinct.
_CELLS_BETWEEN_BURSTS = 2
# In an irregular burst neighbours may be this close, which is well under the resolution.
_LEAST_GAP_CELLS = 0.4
# What `burst_scene` draws by default, if the array has room for it.
_USUAL_BURSTS = 3
_USUAL_BURST_LENGTH = 4
_LONGEST_NAME = 60  # characters; a name is a label on a plot
_NOT_IN_A_NAME = ("Cc", "Cs", "Zl", "Zp")  # Unicode's controls, surrogates and line breaks


def _empty() -> np.ndarray:
    return np.zeros(0)


def checked_name(where: str, name: Any) -> str:
    """Return a target's name, if it is one short line of text."""
    if not isinstance(name, str):
        raise InputError(f'{where} must be text in quotes, such as "Red car", not {name!r:.60}')
    if len(name) > _LONGEST_NAME:
        raise InputError(f"{where} has {len(name)} characters, over the limit of {_LONGEST_NAME}")
    if any(unicodedata.category(letter) in _NOT_IN_A_NAME for letter in name):
        raise InputError(f"{where} must be one line with no control characters, not {name!r}")
    return name.strip()


def complex_noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Draw circular Gaussian noise of variance one."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def orthogonal_uplink_pilots(symbols: int, users: int) -> np.ndarray:
    """Return unit-modulus pilots: (symbols,) for one user, else (symbols, users)."""
    if users > symbols:
        raise InputError(f"{users} users need at least {users} uplink pilots, not {symbols}")
    if users == 1:
        return np.ones(symbols, complex)
    return np.exp(2j * np.pi * np.outer(np.arange(symbols), np.arange(users)) / symbols)


@dataclass(frozen=True, eq=False)
class Scene:
    """Point targets and uplink paths before an array, in units where the noise has power one.

    The radar channel is `H = sum(gain * a a^H)` over targets, and a user's channel is
    `h = sum(gain * a)` over its paths, where `a` is the array's response. Call `at_snr` to scale
    the gains, `observe` to simulate a frame, and `jpotdce.score` to judge an estimate of it.

    Attributes:
        array: the base station's.
        targets_deg, target_gains: each target's angle and complex gain.
        paths_deg, path_gains: the same for each uplink path.
        path_users, users: whose each path is, by default user 0's, and how many users there are.
        target_ranges_m: from the array's middle. With a carrier, a range above zero also curves
            the wavefront; zero stands for a plane wave.
        target_range_rates_m_per_s: positive going away. The gains are those at time zero.
        path_delays_s: of each path.
        path_ranges_m: to where each path last bounced, which only curves its wavefront.
        subcarriers_hz: (F,) offsets from the carrier, which make the scene wideband.
        carrier_hz: needed for Doppler, and for curved wavefronts.
        target_objects: the identity of the object that each target is a part of, if that is known.
        objects: (N, 5), each one's identity, x and y in metres, and velocity along each.
        target_names: what each target is called, or "" for one with no name; empty if none has one.
    """

    array: LinearArray
    targets_deg: np.ndarray = field(default_factory=_empty)
    target_gains: np.ndarray = field(default_factory=_empty)
    paths_deg: np.ndarray = field(default_factory=_empty)
    path_gains: np.ndarray = field(default_factory=_empty)
    path_users: np.ndarray = field(default_factory=_empty)
    users: int = 1
    target_ranges_m: np.ndarray = field(default_factory=_empty)
    target_range_rates_m_per_s: np.ndarray = field(default_factory=_empty)
    path_delays_s: np.ndarray = field(default_factory=_empty)
    path_ranges_m: np.ndarray = field(default_factory=_empty)
    subcarriers_hz: np.ndarray | None = None
    carrier_hz: float | None = None
    target_objects: np.ndarray = field(default_factory=_empty)
    objects: np.ndarray = field(default_factory=_empty)
    target_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        whole_number("users", self.users, 1, MAX_USERS)
        for angles, gains in (("targets_deg", "target_gains"), ("paths_deg", "path_gains")):
            for name, dtype in ((angles, float), (gains, complex)):
                values = finite_array(name, getattr(self, name), dtype).ravel()
                object.__setattr__(self, name, values)
            if getattr(self, angles).size != getattr(self, gains).size:
                raise InputError(f"{angles} and {gains} must be equally long")
        owners = finite_array("path_users", self.path_users, int).ravel()
        owners = owners if owners.size else np.zeros(self.paths_deg.size, int)
        if owners.size != self.paths_deg.size or np.any((owners < 0) | (owners >= self.users)):
            raise InputError(f"each path needs a user between 0 and {self.users - 1}")
        object.__setattr__(self, "path_users", owners)
        self._check_places()

    def _check_places(self) -> None:
        subcarriers, carrier = checked_band(self.subcarriers_hz, self.carrier_hz)
        object.__setattr__(self, "subcarriers_hz", subcarriers)
        object.__setattr__(self, "carrier_hz", carrier)
        for name in PLACE_ARRAYS:
            angles = "targets_deg" if name.startswith("target") else "paths_deg"
            count = getattr(self, angles).size
            values = finite_array(name, getattr(self, name), float).ravel()
            if not np.count_nonzero(values):  # left out, perhaps before `replace` changed the count
                values = np.zeros(count)
            if values.size != count:
                raise InputError(f"{angles} and {name} must be equally long")
            if name.endswith("ranges_m") and np.count_nonzero(values < 0):
                raise InputError(f"{name} must not be negative")
            object.__setattr__(self, name, values)
        if carrier is None and np.count_nonzero(self.target_range_rates_m_per_s):
            raise InputError("targets that move need a carrier_hz")

    @property
    def radar_channel(self) -> np.ndarray:
        """(M, M) complex at time zero, or (F, M, M) with subcarriers."""
        arriving, leaving = self._target_responses()
        weighted = arriving * self._target_gains_over_band()[..., None, :]
        rows = weighted.reshape(math.prod(weighted.shape[:-1]), -1 if self.targets_deg.size else 0)
        return (rows @ leaving.T).reshape(*weighted.shape[:-1], self.array.antennas)

    @property
    def uplink_channel(self) -> np.ndarray:
        """(M,) complex for one user, else (users, M); with subcarriers, (F, M) or (users, F, M)."""
        gains = (self.path_users == np.arange(self.users)[:, None]) * self.path_gains
        if self.subcarriers_hz is not None:
            gains = gains[:, None] * delayed(self.subcarriers_hz, self.path_delays_s)
        curved = self._bend(self.paths_deg, self.path_ranges_m)
        channels = gains @ (self.array.response(self.paths_deg) * curved).T
        return channels[0] if self.users == 1 else channels

    def later(self, seconds: float) -> "Scene":
        """Return the scene later in the same frame: only the targets' phases have turned."""
        if not np.count_nonzero(self.target_range_rates_m_per_s):
            return self
        turns = self._turns(np.array([real_number("seconds", seconds)]))[0]
        return replace(self, target_gains=self.target_gains * turns)

    def at_snr(self, snr_db: float) -> "Scene":
        """Return the scene with echoes and each user's uplink at this SNR per antenna and pilot."""
        energy = from_db(real_number("snr_db", snr_db, *SNR_RANGE_DB)) * self.array.antennas
        target_energy = np.sum(np.abs(self.target_gains) ** 2) / self.array.antennas
        user_energy = np.bincount(self.path_users, np.abs(self.path_gains) ** 2, self.users)
        user_energy = np.where(user_energy > 0, user_energy, 1)
        return replace(
            self,
            target_gains=self.target_gains * np.sqrt(energy / (target_energy or 1)),
            path_gains=self.path_gains * np.sqrt(energy / user_energy[self.path_users]),
        )

    def observe(
        self,
        pilots: np.ndarray,
        rng: np.random.Generator,
        uplink_pilots: int | None = None,
        times_s: np.ndarray | None = None,
    ) -> Observation:
        """Simulate a frame: return the pilots' echoes and the users' uplink, in noise of power one.

        Args:
            pilots: (P, M), such as those of `Scheme.search_pilots`.
            rng: draws the noise.
            uplink_pilots: how many symbols the users send; by default one for each user.
            times_s: (P,), when each pilot is sent. Without them all meet the scene at time zero.
        """
        count = self.users if uplink_pilots is None else uplink_pilots
        symbols = orthogonal_uplink_pilots(whole_number("uplink_pilots", count, 1), self.users)
        channels = self.uplink_channel[None] if self.users == 1 else self.uplink_channel
        uplink = np.tensordot(symbols.reshape(count, -1), channels, 1)
        uplink = uplink + complex_noise(rng, *uplink.shape)
        echoes = self._echo(pilots, rng, times_s)
        band = self.subcarriers_hz, self.carrier_hz
        return Observation(pilots, echoes, symbols, uplink, 1.0, 1.0, (), times_s, *band, True)

    def observe_more(
        self,
        observation: Observation,
        pilots: np.ndarray,
        rng: np.random.Generator,
        times_s: np.ndarray | None = None,
    ) -> Observation:
        """Send further (P, M) pilots, and return `observation` with their rows appended."""
        echoes = self._echo(pilots, rng, times_s)
        if observation.pilots is None or observation.echoes is None:
            return replace(
                observation, pilots=pilots, echoes=echoes, times_s=times_s, symmetric=True
            )
        if (times_s is None) != (observation.times_s is None):
            raise InputError("give times_s for the pilots of both stages, or of neither")
        if echoes.shape[1:] != observation.echoes.shape[1:]:
            raise InputError("the observation is not of this scene's antennas and subcarriers")
        return replace(
            observation,
            pilots=np.vstack([observation.pilots, pilots]),
            echoes=np.vstack([observation.echoes, echoes]),
            times_s=None if times_s is None else np.r_[observation.times_s, times_s],
            valid=None,  # zeros mark the missing samples as well
        )

    def _echo(
        self, pilots: np.ndarray, rng: np.random.Generator, times_s: np.ndarray | None
    ) -> np.ndarray:
        """Return the noisy echoes of (P, M) pilots: (P, M), or (P, F, M) with subcarriers."""
        pilots = finite_array("pilots", pilots)
        if pilots.ndim != 2 or pilots.shape[1] != self.array.antennas:
            raise InputError(f"pilots must be (P, {self.array.antennas}), not {pilots.shape}")
        arriving, leaving = self._target_responses()
        incident = pilots @ leaving
        if times_s is not None:
            incident = incident * self._turns(checked_times(times_s, len(pilots)))
        if self.subcarriers_hz is not None:
            check_wideband_size(len(pilots), self.subcarriers_hz.size, self.array.antennas)
            incident = incident[:, None]
        echoes = (incident * self._target_gains_over_band()) @ arriving.T
        return echoes + complex_noise(rng, *echoes.shape)

    def _turns(self, times_s: np.ndarray) -> np.ndarray:
        return turned(times_s, self.target_range_rates_m_per_s, self.carrier_hz or 0.0)

    def _target_gains_over_band(self) -> np.ndarray:
        if self.subcarriers_hz is None:
            return self.target_gains
        delays_s = 2 * self.target_ranges_m / LIGHT_M_PER_S
        return self.target_gains * delayed(self.subcarriers_hz, delays_s)

    def _target_responses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the (M, K) factors of `H` on the way back and on the way out."""
        plane = self.array.response(self.targets_deg)
        curved = self._bend(self.targets_deg, self.target_ranges_m)
        return plane * curved, plane.conj() * curved[::-1]

    def _bend(self, angles_deg: np.ndarray, ranges_m: np.ndarray) -> np.ndarray:
        """Return the (M, K) factors that curve waves from these ranges; one with no carrier."""
        if self.carrier_hz is None:
            return np.ones((1, 1))
        wavelengths = ranges_m * self.carrier_hz / LIGHT_M_PER_S
        return bend(self.array, np.sin(np.radians(angles_deg)), wavelengths)


def burst_scene(
    array: LinearArray,
    rng: np.random.Generator,
    snr_db: float = 3.0,
    common_ratio: float = 0.5,
    bursts: int | None = None,
    burst_length: int | None = None,
    users: int = 1,
    irregular: bool = False,
) -> Scene:
    """Draw a narrowband scene whose scatterers lie in bursts: clusters of neighbouring angles.

    Within a burst they are about one resolution cell apart, on no grid, with powers spread over 10
    dB.

    Args:
        array, rng: the base station's array, and the source of all that is random.
        snr_db: per antenna and pilot symbol, of the echoes and of each user's uplink.
        common_ratio: the share of the scatterers that are both a target and a path. The rest are
            split between the two kinds.
        bursts, burst_length: by default three bursts of four, or what a smaller array has room for.
        users: their number. They share the paths' angles, with gains of their own.
        irregular: whether scatterers lie anywhere in their burst, at least 0.4 cells apart, and
            have Rayleigh gains.
    """
    real_number("common_ratio", common_ratio, 0, 1)
    whole_number("users", users, 1, MAX_USERS)
    angles = array.to_degrees(
        _burst_positions(array, rng, bursts, burst_length, flag("irregular", irregular))
    )
    shuffled = rng.permutation(angles.size)
    common = round(common_ratio * angles.size)
    first_uplink_only = angles.size - (angles.size - common) // 2
    targets = angles[np.sort(shuffled[:first_uplink_only])]
    paths = angles[np.sort(np.r_[shuffled[:common], shuffled[first_uplink_only:]])]

    def gains(count: int) -> np.ndarray:
        if irregular:
            return complex_noise(rng, count)
        amplitudes = amplitude_from_db(-_GAIN_SPREAD_DB * rng.random(count))
        return amplitudes * np.exp(2j * np.pi * rng.random(count))

    owners = np.repeat(np.arange(users), paths.size)
    return Scene(
        array,
        targets,
        gains(targets.size),
        np.tile(paths, users),
        gains(owners.size),
        owners,
        users,
    ).at_snr(snr_db)


def _burst_positions(
    array: LinearArray,
    rng: np.random.Generator,
    bursts: int | None,
    length: int | None,
    irregular: bool,
) -> np.ndarray:
    """Return the rising positions, in cells, of scatterers in bursts that do not overlap."""
    half_sector = array.reach_cells * np.sin(np.radians(SECTOR_DEG))
    sector = 2 * half_sector
    if length is None:
        length = int(np.clip(sector // 2, 1, _USUAL_BURST_LENGTH))
    pitch = whole_number("burst_length", length, 1) + _CELLS_BETWEEN_BURSTS
    if bursts is None:
        bursts = int(np.clip(sector // (2 * pitch), 1, _USUAL_BURSTS))
    if whole_number("bursts", bursts) == 0:
        return np.zeros(0)
    slack = sector - (bursts - 1) * pitch - (length - 1)
    if slack < 0:
        raise InputError(
            f"{bursts} bursts of {length} do not fit in the {sector:.1f} cells that "
            f"{array.antennas} antennas resolve; ask for fewer or shorter bursts"
        )
    starts = np.sort(rng.uniform(0, slack, bursts)) + pitch * np.arange(bursts) - half_sector
    if irregular:  # within the burst's own cells, which reach half a cell past its ends
        loose = np.sort(rng.random((bursts, length))) * (length - _LEAST_GAP_CELLS * (length - 1))
        offsets = loose + _LEAST_GAP_CELLS * np.arange(length) - 0.5
        return np.clip(starts[:, None] + offsets, -array.reach_cells, array.reach_cells).ravel()
    jitter = rng.uniform(-1, 1, (bursts, length)) * _JITTER_CELLS * min(1, half_sector)
    return (starts[:, None] + np.arange(length) + jitter).ravel()
