"""Test data for the users to send, and how well it came through."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from jpotdce.checks import InputError
from jpotdce.model.frame import FrameLayout
from jpotdce.results.scoring import decibels

# `DataSlot.combine`: from a channel, or None for least squares, to (users, count) symbols.
Combiner = Callable[..., np.ndarray]

# What a user sends in a frame by default, over all subcarriers: enough to measure an SNR on.
_DATA_SYMBOLS = 256
# This joins the seed, so that the data are independent of all else that it fixes.
_DATA_STREAM = 8


def with_data_slot(layout: FrameLayout) -> FrameLayout:
    """Return the layout with room for the test data, or for as much of it as fits."""
    symbols = -(-_DATA_SYMBOLS // max(layout.subcarriers, 1))
    while symbols > 1:
        try:
            return replace(layout, data_symbols=symbols)
        except InputError:
            symbols //= 2
    return replace(layout, data_symbols=1)


@lru_cache(maxsize=64)
def seeded_qpsk(seed: int, user: int, count: int) -> np.ndarray:
    """Return Gray-coded symbols of power one. A user sends the same ones in every frame."""
    signs = 1 - 2 * np.random.default_rng([seed, _DATA_STREAM, user]).integers(2, size=(2, count))
    symbols = ((signs[0] + 1j * signs[1]) / np.sqrt(2)).astype(np.complex64)
    symbols.flags.writeable = False
    return symbols


def score_data(
    combine: Combiner, seed: int, estimate: np.ndarray | None, truth: np.ndarray | None
) -> tuple[list[dict[str, Any]], np.ndarray]:
    """Return each user's bit errors and SNRs, and the (users, count) symbols that were received.

    `combine` is a `DataSlot`'s. Least squares stands in for an `estimate` that did not come.
    """
    least_squares = combine(None)
    ours = least_squares if estimate is None else combine(estimate)
    ideal = combine(truth, exact=True) if truth is not None and truth.any() else None
    rows = []
    for user, received in enumerate(ours):
        sent = seeded_qpsk(seed, user, received.size)
        rows.append(
            {
                **scored_symbols(user, received, sent),
                "ideal_snr_db": None if ideal is None else _snr_db(ideal[user], sent),
                "least_squares_snr_db": _snr_db(least_squares[user], sent),
            }
        )
    return rows, ours


def scored_symbols(user: int, received: np.ndarray, sent: np.ndarray) -> dict[str, Any]:
    """Return the row that says how well one user's QPSK came through."""
    wrong = (received.real * sent.real <= 0, received.imag * sent.imag <= 0)
    errors, snr_db = int(np.count_nonzero(wrong)), _snr_db(received, sent)
    return {"user": user, "bits": 2 * sent.size, "errors": errors, "snr_db": snr_db}


def _snr_db(received: np.ndarray, sent: np.ndarray) -> float | None:
    """Return the SNR g^2 / mean|received - g sent|^2, where g is the best real gain.

    So a wrong phase counts as noise, as it does for a detector. N symbols cannot show an SNR below
    1 / N, which is therefore the least. With no noise at all it is None.
    """
    gain = max(float(np.mean(received * sent.conj()).real), 0.0)
    noise = float(np.mean(np.abs(received - gain * sent) ** 2))
    return decibels(max(gain**2 / noise, 1 / sent.size)) if noise else None
