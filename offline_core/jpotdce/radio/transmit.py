"""The samples that the base station and its users send."""

import numpy as np

from jpotdce.checks import whole_number
from jpotdce.model.frame import FrameLayout, known_among
from jpotdce.model.waveform import sequence
from jpotdce.pilots.search import chirps


def downlink_bursts(
    layout: FrameLayout, pilots: np.ndarray, equaliser: np.ndarray | None = None
) -> list[tuple[int, np.ndarray]]:
    """Return a stage's (N, M) bursts, each with its offset from the stage's start.

    `pilots` is (P, M), by channel. An (F, M) `equaliser` weights each channel's tones.
    """
    waveform, (count, antennas) = layout.waveform, pilots.shape
    samples = waveform.modulate(pilots if equaliser is None else pilots[:, None] * equaliser)
    if layout.pilot_interval == waveform.length and not waveform.zeros_behind:
        return [(0, samples)]
    symbols, interval = samples.reshape(count, -1, antennas), layout.pilot_interval
    together = 1 if layout.splits_bursts else count
    length = (together - 1) * interval + waveform.length + waveform.zeros_behind
    bursts = np.zeros((count // together, length, antennas), np.complex64)
    for place in range(together):
        bursts[:, place * interval :][:, : waveform.length] = symbols[place::together]
    return [(index * interval, burst) for index, burst in enumerate(bursts)]


def soundings(count: int, antennas: int, rng: np.random.Generator) -> np.ndarray:
    """Return (count, M) pilots for a calibration, in orthogonal sets of M.

    Each has new random phases, so that no pilot always clips, and so that one set shows the
    phases of another's bursts.
    """
    phases = np.exp(2j * np.pi * rng.random((-(-count // antennas), 1, antennas)))
    return (chirps(min(count, antennas), antennas) * phases).reshape(-1, antennas)[:count]


def peak_amplitude(layout: FrameLayout, equaliser: np.ndarray | None = None) -> float:
    """Return the largest sample of a pilot whose weight is one."""
    weights = np.ones((1, 1)) if equaliser is None else equaliser[None]
    return round(float(np.abs(layout.waveform.modulate(weights)).max()), 6)


def known_symbols(layout: FrameLayout, data_symbols: int | None = None) -> np.ndarray:
    """Return a slot's known symbols, (count, users), by default the uplink's."""
    count = np.count_nonzero(known_among(data_symbols) if data_symbols else layout.data_known)
    return sequence(count * layout.users).reshape(layout.users, count).T


def slot_values(
    layout: FrameLayout, user: int, symbols: np.ndarray, data_symbols: int
) -> np.ndarray:
    """Return the (S, F) values of a slot: `data_symbols` rows of `symbols`, between known ones."""
    known = known_among(data_symbols)
    slot = np.empty((known.size, max(layout.subcarriers, 1)), np.complex64)
    slot[known] = known_symbols(layout, data_symbols)[:, user, None]
    slot[~known] = np.reshape(symbols, (data_symbols, -1))
    return slot


def uplink_burst(layout: FrameLayout, user: int, symbols: np.ndarray | None = None) -> np.ndarray:
    """Return the (N,) samples that a user sends at `layout.uplink_start`, at a power of one.

    They hold its pilots and, given `layout.data_per_frame` symbols, the data slot.
    """
    whole_number("user", user, 0, layout.users - 1)
    waveform, pilots = layout.waveform, layout.uplink_symbols.reshape(layout.uplink_pilots, -1)
    parts = [waveform.modulate(pilots[:, user, None])[:, 0]]
    if symbols is not None and layout.data_symbols:
        slot = slot_values(layout, user, symbols, layout.data_symbols)
        pause = layout.data_start - layout.uplink_start - layout.uplink_samples
        values = slot[:, :, None] if layout.subcarriers else slot
        parts += [np.zeros(pause, np.complex64), waveform.modulate(values)[:, 0]]
    return np.concatenate([*parts, np.zeros(waveform.zeros_behind, np.complex64)])
