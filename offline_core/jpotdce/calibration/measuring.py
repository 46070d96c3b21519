"""Measuring a calibration from recordings of an empty scene and of a still reflector.

With as many orthogonal search pilots as antennas, each recording gives the whole matrix from the
transmit chains to the receive chains. The empty one's is the leak, and the reflector adds the rest.
"""

import warnings
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jpotdce.calibration.alignment import Shift, delay_power, strongest_delay, taper
from jpotdce.calibration.file import Calibration
from jpotdce.calibration.reflection import chains_of, less_leak, smoothed
from jpotdce.calibration.report import Measured
from jpotdce.calibration.wiring import ChainSide, better, both_orders, chain_gains, require_distinct
from jpotdce.checks import InputError, real_number
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray
from jpotdce.model.frame import FrameLayout
from jpotdce.model.waveform import TIMING_MARGIN, Ofdm
from jpotdce.model.wavefront import bend
from jpotdce.powers import amplitude_from_db, energy_of, from_db, to_db

# Under this SNR a chain's phase would be over 7 degrees off.
_LEAST_SNR_DB = 15.0
# One reflector's first singular value has this many times the power of the second.
_RANK_ONE_RATIO = 4
# A leak or a reflector stands out if it has this many times the power that noise alone would give.
_OVER_NOISE_RATIO = 2
# The check's correlation with a wave from its angle must be at least this.
_GOOD_MATCH = 0.8
# A reflector stands within this of broadside, since an array hardly tells angles apart at its ends.
_WIDEST_DEG = 80
# A return has this many times the median power over all delays, or it may be noise.
_RETURN_RATIO = 4
# The leak is the first return of the empty scene that is no further than this under its strongest.
_FIRST_RETURN_DB = 20.0


@dataclass(frozen=True, eq=False)
class Sounding:
    """A still scene's channel: `received = sent @ channel[f].T`. Chips count as one tone."""

    channel: np.ndarray  # (F, M, M), on the time and phase of the first frame
    noise: float  # of one entry
    wanders: bool  # whether each burst had a phase of its own
    restless: bool  # whether the scene changed between frames

    @property
    def stands_out(self) -> bool:
        """Whether it is over its own noise. A fainter leak would only add noise to each frame."""
        return energy_of(self.channel) > _OVER_NOISE_RATIO * self.noise * self.channel.size


class Sounded(Protocol):
    """Frames of one still scene."""

    array: LinearArray
    layout: FrameLayout
    first_delay: int  # a loop delay at which its strongest echo arrives whole

    def sound(self, delay: int) -> Sounding: ...


@dataclass(frozen=True)
class Reflector:
    """What is known of the first reflector. The second is taken to be as far away."""

    angle_deg: float = 0.0
    range_m: float | None = None
    rcs_dbsm: float | None = None

    def __post_init__(self) -> None:
        real_number("the reflector's angle", self.angle_deg, -_WIDEST_DEG, _WIDEST_DEG)
        if self.range_m is not None:
            real_number("the reflector's range", self.range_m, 0, 1e6)
        if self.rcs_dbsm is not None:
            real_number("the reflector's cross-section, in dBsm,", self.rcs_dbsm, -100, 100)


class Measurement:
    """What the empty scene and the first reflector show. `result` adds the check, if there is one.

    Zero range is where the leak arrives, or `range_m` before the reflector if that is given.
    """

    def __init__(self, empty: Sounded, scene: Sounded, reflector: Reflector) -> None:
        self._array, self._layout, self._reflector = scene.array, scene.layout, reflector
        self._angle_deg, self._range_m = reflector.angle_deg, reflector.range_m
        self._require_alike(empty)
        waveform, guard = self._layout.waveform, self._layout.guard_samples
        self._ofdm, self._delay = (
            waveform if isinstance(waveform, Ofdm) else None,
            scene.first_delay,
        )
        if self._ofdm:  # a first look finds zero range, and the second is cut there
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._listen(empty, scene)
            self._delay = min(max(round(self._delay + self._zero_range(self._ofdm)), 0), guard)
        self._listen(empty, scene)

    def _require_alike(self, other: Sounded) -> None:
        """Refuse a recording of another array or waveform."""
        if other.array != self._array:
            raise InputError("the recordings are of different arrays")
        theirs, ours = other.layout, self._layout
        if (theirs.tones_hz is not None or ours.tones_hz is not None) and not np.array_equal(
            np.asarray(theirs.tones_hz), np.asarray(ours.tones_hz)
        ):
            raise InputError("the recordings have different waveforms or sample rates")

    def _listen(self, empty: Sounded, scene: Sounded) -> None:
        """Measure both scenes at the current delay, and require one reflector between them."""
        self._empty, self._scene = empty.sound(self._delay), scene.sound(self._delay)
        self._echoes, self._noise = self._added(self._scene), self._scene.noise + self._empty.noise
        self._echo = self._echoes[0]
        values = np.linalg.svd(self._echo, compute_uv=False)
        first, second = np.sum(values[:, :2] ** 2, axis=0)
        self._snr_db = to_db(first / self._array.antennas / (self._noise + 1e-300) + 1e-30)
        # Noise alone gives an M by M matrix a largest singular value of about `2 sqrt(M noise)`.
        noise_alone = 4 * self._array.antennas * self._noise * len(values)
        least = max(_RANK_ONE_RATIO * second, _OVER_NOISE_RATIO * noise_alone)
        if self._snr_db < _LEAST_SNR_DB or first < least:
            raise InputError(
                "no single reflector stands out from the empty scene: use a stronger one, keep it "
                "still, record more frames, and do not retune the radios in between"
            )

    def _added(self, sounding: Sounding) -> list[np.ndarray]:
        """Return what a scene adds to the empty one: each (F, M, M) echo that fits."""
        if self._ofdm and self._empty.stands_out:
            return less_leak(
                sounding.channel,
                self._empty.channel,
                self._ofdm.turns,
                sounding.noise + self._empty.noise,
            )
        return [sounding.channel - self._empty.channel]

    def _zero_range(self, ofdm: Ofdm) -> float:
        """Return when an echo from no distance would arrive, in samples after the delay."""
        if ofdm.reach and self._range_m is not None:
            travel = 2 * self._range_m / LIGHT_M_PER_S * self._layout.sample_rate_hz
            return _arrival(self._echo, ofdm, 0) - travel
        if self._empty.stands_out:
            return _arrival(self._empty.channel, ofdm, _FIRST_RETURN_DB if ofdm.reach else 0)
        return _arrival(self._echo, ofdm, 0)

    def _distance_m(self) -> float:
        """Return the reflector's range as given, or else behind the leak; zero if neither tells."""
        if self._range_m is not None or not (self._ofdm and self._ofdm.reach):
            return self._range_m or 0.0
        travel = _arrival(self._echo, self._ofdm, 0) - self._zero_range(self._ofdm)
        return max(travel, 0) * LIGHT_M_PER_S / 2 / self._layout.sample_rate_hz

    def _responses(self, angles_deg: list[float]) -> np.ndarray:
        """Return the array's (M, K) responses to the reflector, with its wavefront's curvature."""
        wavelengths = np.full(1, self._distance_m() * self._layout.carrier_hz / LIGHT_M_PER_S)
        curved = bend(self._array, np.sin(np.radians(angles_deg)), wavelengths)
        return self._array.response(angles_deg) * curved

    def _unit_echo(self) -> float | None:
        """Return the echo of 1 m^2 at 1 m, `amplitude R^2 / sqrt(sigma)`, if those are known."""
        range_m, rcs_dbsm = self._distance_m(), self._reflector.rcs_dbsm
        if rcs_dbsm is None or not range_m:
            return None
        amplitude = np.sqrt(energy_of(self._echo) / self._echo.size)
        return float(amplitude * range_m**2 / amplitude_from_db(rcs_dbsm))

    def _notes(self) -> tuple[str, ...]:
        """Tell the user how the curvature of the reflector's wavefront was treated."""
        range_m, carrier_hz = self._distance_m(), self._layout.carrier_hz
        if range_m and carrier_hz:
            how = "was taken to be" if self._range_m else "was measured to be"
            return (f"The reflector {how} {range_m:.1f} m away, which curves its wavefront.",)
        # The ends of the array lag its middle by `pi D^2 / (4 R)`, with both in wavelengths.
        # That is one degree at `R = 45 D^2`.
        far = 45 * (self._array.aperture_wavelengths - self._array.spacing_wavelengths) ** 2
        beyond = (
            f"{far * LIGHT_M_PER_S / carrier_hz:.0f} m" if carrier_hz else f"{far:.0f} wavelengths"
        )
        missing = "its range" if carrier_hz else "its range, and the layout a carrier"
        return (
            f"The reflector's wavefront was taken as plane, which is true to a degree beyond "
            f"{beyond}. If it was nearer, give {missing}.",
        )

    def result(self, check: Sounded | None = None, check_deg: float | None = None) -> Measured:
        """Return the calibration. A `check`, the reflector at `check_deg`, settles the wiring."""
        sides = self._checked(check, check_deg) if check else None
        chains = self._chains(self._echo)
        centres = [each[len(each) // 2] for each in chains]
        response = self._responses([self._angle_deg])[:, 0]
        sides = sides or [ChainSide(chain_gains(centre / response)) for centre in centres]
        receive, transmit = sides
        leakage = self._empty.channel if self._ofdm else self._empty.channel[0]
        rx_response, tx_response = (
            np.where(side.gains == 0, 1, each / np.where(centre == 0, 1, centre))
            if self._ofdm
            else None
            for side, each, centre in zip(sides, chains, centres)
        )
        calibration = Calibration(
            receive.gains,
            transmit.gains,
            self._delay,
            leakage if self._empty.stands_out else None,
            receive.reversed,
            transmit.reversed,
            self._layout.tones_hz,
            rx_response,
            tx_response,
            self._unit_echo(),
        )
        self._warn()
        return Measured(
            calibration, self._snr_db, receive.check_deg, transmit.check_deg, self._notes()
        )

    def _chains(self, echo: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each side's (F, M) response to the reflector, were it at zero range."""
        receive, transmit = chains_of(echo)
        if not self._ofdm:
            return receive, transmit
        arrival, zero = _arrival(echo, self._ofdm, 0), self._zero_range(self._ofdm)
        turns = self._ofdm.turns
        strength = energy_of(receive) / len(receive)
        receive = smoothed(receive * Shift(arrival).undoing(turns), self._noise)
        return receive * Shift(-zero).undoing(turns), smoothed(transmit, self._noise / strength)

    def _checked(self, check: Sounded, check_deg: float | None) -> list[ChainSide]:
        """Return both sides' wiring, and settle which of the reflector's possible echoes it was."""
        if check_deg is None:
            raise InputError("the check needs its angle: give --check-angle-deg")
        self._require_alike(check)
        second_deg = real_number("the check's angle", check_deg, -_WIDEST_DEG, _WIDEST_DEG)
        angles = self._angle_deg, second_deg
        require_distinct(self._array, *angles)
        seconds = [chains_of(echo) for echo in self._added(check.sound(self._delay))]
        responses = self._responses(list(angles))
        tried = [
            (
                echo,
                [
                    both_orders(self._array, side, angles[1], responses)
                    for side in zip(self._chains(echo), second)
                ],
            )
            for echo in self._echoes
            for second in seconds
        ]
        self._echo, orders = max(
            tried, key=lambda each: sum(better(side).match for side in each[1])
        )
        for name, (straight, backward) in zip(("receive", "transmit"), orders):
            if max(straight.match, backward.match) < _GOOD_MATCH:
                raise InputError(
                    f"the check failed on the {name} side: the reflector at {check_deg:g} degrees "
                    f"appears at {straight.check_deg:.1f}, or at {backward.check_deg:.1f} with the "
                    "antennas reversed. Check the angles, the spacing and the cables"
                )
        return [better(side) for side in orders]

    def _warn(self) -> None:
        """Warn of whatever in the recordings may have spoilt the calibration."""
        cautions = []
        if self._empty.restless or self._scene.restless:
            cautions.append(
                "something moved while the scenes were recorded, which spoils the result"
            )
        if self._ofdm and not self._empty.stands_out:
            if self._scene.wanders:
                cautions.append(
                    "each burst has a phase of its own, and there is too little leakage to take it "
                    "from: add some, or tune with no digital offset"
                )
            if self._ofdm.reach and self._range_m is None:
                cautions.append(
                    "there is no leak to mark zero range, so ranges will count from the reflector: "
                    "give the reflector's range"
                )
        for caution in cautions:
            warnings.warn(caution, stacklevel=3)


def _arrival(channel: np.ndarray, ofdm: Ofdm, within_db: float) -> float:
    """Return the delay, in samples, of the first return within `within_db` of the strongest."""
    rows = channel.reshape(len(channel), -1).T * taper(ofdm.tones)
    earliest = -min(TIMING_MARGIN, ofdm.period // (4 if ofdm.reach else 2))
    delays = earliest + np.arange(2 * ofdm.period) / 2
    power = delay_power(rows, ofdm.turns, delays)
    peaks = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    over_noise = min(_RETURN_RATIO * np.median(power), power.max())
    floor = max(power.max() * from_db(-within_db), over_noise)
    first = delays[np.argmax(peaks & (power >= floor))]
    return strongest_delay(rows, ofdm.turns, first - 0.5, first + 0.5)
