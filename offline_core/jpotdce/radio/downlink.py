"""The downlink slot: the base station's beam and burst, and how a user reads it.

    | beacon | the user's pilots | pause | data, between known symbols |

The beacon is an omnidirectional pilot, sent in every frame for users to lock to. The rest has the
format of that user's uplink burst, whose pilots and known symbols also say whom it is for.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft

from jpotdce.checks import InputError, finite_array, whole_number
from jpotdce.model.array import LinearArray
from jpotdce.model.frame import UPLINK_MARGIN, FrameLayout, known_among
from jpotdce.model.waveform import Ofdm
from jpotdce.pilots.search import chirps
from jpotdce.powers import from_db, inner_product
from jpotdce.radio.combining import DataSlot, followed_gains
from jpotdce.radio.transmit import known_symbols, slot_values

# OFDM data has rare high peaks. Those over this many times its RMS may be clipped, which leaves an
# error 32 dB down; more headroom would cost more power than that.
_CREST_FACTOR = 2.2
# A user's queue is bounded, so that a source that outruns the link is told and fills no memory.
_MOST_QUEUED_FRAMES = 256


class DownlinkQueue:
    """Each user's packets, which take the slot in turns. A packet is cut only if it fills one."""

    def __init__(self, layout: FrameLayout) -> None:
        self._room = layout.downlink_per_frame
        self._packets: list[deque[np.ndarray]] = [deque() for _ in range(layout.users)]
        self._turns = deque(range(layout.users))

    def add(self, user: int, symbols: np.ndarray) -> None:
        """Queue a packet of complex symbols for a user."""
        if not self._room:
            raise InputError("the layout has no downlink slot: set its downlink_symbols")
        packets = self._packets[whole_number("user", user, 0, len(self._packets) - 1)]
        symbols = finite_array("a downlink packet", symbols).ravel()
        if sum(each.size for each in packets) + symbols.size > _MOST_QUEUED_FRAMES * self._room:
            raise InputError(f"user {user} has over {_MOST_QUEUED_FRAMES} frames of data waiting")
        packets.extend(symbols[at : at + self._room] for at in range(0, symbols.size, self._room))

    def next_frame(self) -> tuple[int, np.ndarray] | None:
        """Return the next user that has data, and a frame of it, filled up with zeros."""
        user = next((user for user in self._turns if self._packets[user]), None)
        if user is None:
            return None
        self._turns.remove(user)
        self._turns.append(user)
        packets, frame, filled = self._packets[user], np.zeros(self._room, np.complex64), 0
        while packets and filled + packets[0].size <= self._room:
            packet = packets.popleft()
            frame[filled : filled + packet.size], filled = packet, filled + packet.size
        return user, frame


def beacon_beam(antennas: int, frame: int) -> np.ndarray:
    """Return (M,) omnidirectional weights. They change, so that no user stays in a dip."""
    return chirps(antennas, antennas)[frame % antennas]


def beam_toward(array: LinearArray, paths: Sequence[dict[str, Any]]) -> np.ndarray:
    """Return the (M,) weights of norm one that deliver the most power over a record's paths.

    A path's angle holds for the transmit antennas and for later frames, but its phase does not. So
    this is the first eigenvector of `sum_k p_k a_k a_k^H`.
    """
    powers = [path["probability"] * from_db(path["power_db"]) for path in paths]
    responses = array.response([path["angle_deg"] for path in paths]) * np.sqrt(powers)
    return np.linalg.svd(responses, full_matrices=False)[0][:, 0]


def downlink_burst(
    layout: FrameLayout,
    beams: np.ndarray,
    data: tuple[int, np.ndarray] | None,
    limit: float = np.inf,
    equaliser: np.ndarray | None = None,
) -> np.ndarray:
    """Return the (N, M) samples of the slot, of which none is over `limit`.

    `beams` is (2, M), by channel: the beacon's and the data's. `data` is a user and its symbols, or
    None for the beacon alone. An (F, M) `equaliser` weights each channel's tones.
    """
    waveform = layout.waveform

    def on_beam(values: np.ndarray, beam: np.ndarray) -> np.ndarray:
        if equaliser is not None:
            return waveform.modulate(values[:, :, None] * beam * equaliser)
        one = waveform.modulate(values[:, :, None] if values.shape[1] > 1 else values)
        return one * beam.astype(np.complex64)

    silence = np.zeros((2 * UPLINK_MARGIN + waveform.zeros_behind, beams.shape[1]), np.complex64)
    parts = [on_beam(np.ones((1, 1)), beams[0])]
    if data is not None:
        pilots = layout.uplink_symbols.reshape(layout.uplink_pilots, -1)[:, [data[0]]]
        slot = on_beam(slot_values(layout, *data, layout.downlink_symbols), beams[1])
        sent = np.vstack([on_beam(pilots, beams[1]), silence[: 2 * UPLINK_MARGIN], slot])
        parts.append(_within(sent, limit))
    return np.vstack([*parts, silence[: waveform.zeros_behind]])


def _within(samples: np.ndarray, limit: float) -> np.ndarray:
    """Lower (N, M) samples until at most their rare peaks are over `limit`, and clip those."""
    levels = np.abs(samples)
    if levels.max() <= limit:
        return samples
    sending = levels[levels.any(axis=1)]
    rms = float(np.sqrt(np.mean(sending**2, axis=0).max()))
    scale = min(limit / min(_CREST_FACTOR * rms, float(levels.max())), 1.0)
    return samples * np.minimum(scale, limit / np.maximum(levels, 1e-30)).astype(np.float32)


def downlink_rows(layout: FrameLayout) -> np.ndarray:
    """Return the (S,) starts in the frame at which a user cuts the symbols after the beacon.

    Its clock follows the strongest path. The cut is a little early, for any path before that one.
    """
    pilots, waveform = layout.uplink_pilots, layout.waveform
    symbols = np.arange(pilots + known_among(layout.downlink_symbols).size)
    starts = (1 + symbols) * waveform.length + 2 * UPLINK_MARGIN * (symbols >= pilots)
    return layout.downlink_start + starts - waveform.reach // 4


def read_downlink(layout: FrameLayout, user: int, rows: np.ndarray) -> np.ndarray | None:
    """Return the equalised symbols in the slot's (S, length) rows, if they hold any for `user`."""
    values = layout.waveform.demodulate(rows[:, :, None]).reshape(len(rows), -1)
    if not layout.subcarriers:
        values = values.mean(axis=1, keepdims=True)
    pilots, values = np.split(values, [layout.uplink_pilots])
    codes = layout.uplink_symbols.reshape(layout.uplink_pilots, -1)
    channels = codes.conj().T @ pilots / len(codes)
    if np.sum(np.abs(channels) ** 2, axis=1).argmax() != user or not channels.any():
        return None
    places = np.flatnonzero(known_among(layout.downlink_symbols))
    known = known_symbols(layout, layout.downlink_symbols)[:, [user]]
    noise = _noise_power(rows, layout)
    slot = DataSlot(0, 0, values[:, :, None], channels[[user], :, None], noise, places, known)
    if not slot.known_fit().heard[0]:
        return None
    seen = values[places] * known.conj()
    gains = followed_gains(seen @ channels[user].conj(), places, len(values))[places]
    seen = seen * np.exp(-1j * np.angle(gains))[:, None]
    # The pilots are one more view of the channel, which counts in a short slot.
    from_pilots = channels[user] * np.exp(
        1j * np.angle(inner_product(channels[user], seen.mean(axis=0)))
    )
    return slot.combine(_denoised(np.vstack([from_pilots, seen])), exact=True)[0]


def _noise_power(rows: np.ndarray, layout: FrameLayout) -> float:
    """Return the noise power of a value, from the parts of each symbol that should be alike."""
    waveform = layout.waveform
    early, late, _ = waveform.repeats(rows[:, :, None])
    if not isinstance(waveform, Ofdm):
        return float(np.mean(np.abs(early - late) ** 2))
    settled = slice(waveform.prefix - UPLINK_MARGIN // 2, waveform.prefix + UPLINK_MARGIN // 2)
    return float(np.mean(np.abs(early - late)[:, settled] ** 2)) / 2 * waveform.noise_gain


def _denoised(seen: np.ndarray) -> np.ndarray:
    """Return the (F,) channel from (K, F) noisy measurements of it.

    Each tap `h` of their mean's impulse response is shrunk by Wiener's gain, `1 - noise / |h|^2`.
    """
    taps = scipy.fft.ifft(seen, axis=1)
    mean, noise = taps.mean(axis=0), taps.var(axis=0, ddof=1).mean() / len(taps)
    kept = np.maximum(1 - noise / np.maximum(np.abs(mean) ** 2, 1e-30), 0)
    return scipy.fft.fft(mean * kept if kept.any() else mean)
