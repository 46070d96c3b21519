"""Finding the leak's I/Q image, which a chirp spreads over every range."""

import numpy as np

# An image is taken out if it explains this many times what any shape would by chance.
_CLEARLY = 4.0


def image_in(echoes: np.ndarray, image: np.ndarray, bursts: int) -> np.ndarray:
    """Return the multiple of each chain's `image` that its (P, F, M) echoes hold.

    That is the mirror of all that the chain heard, for a mixer gives `x + e conj(x)`. While one
    pilot is repeated, the transmitters' images have the same shape. Bursts have phases of their
    own, so only they count as independent looks at it.
    """
    tones = echoes.shape[1]
    energies = np.einsum("pfm,pfm->m", image.conj(), image).real + 1e-300
    shares = np.einsum("pfm,pfm->m", image.conj(), echoes) / energies
    explained = np.sum(np.abs(shares) ** 2 * energies)
    left = np.vdot(echoes, echoes).real - explained
    return shares * image * (explained * tones * bursts > _CLEARLY * left)
