"""From a fit to what can be said of each scatterer: whether it is real, where, and how surely."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from jpotdce.inference.wideband.detection.bodies import Bodies
from jpotdce.inference.wideband.detection.joint import Angles
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY, RATE
from jpotdce.inference.wideband.fit.ambiguity import grating_lobes
from jpotdce.inference.wideband.fit.coherence import join_stages
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.fit.posterior import Effects, settled
from jpotdce.inference.wideband.fit.scatterers import Scatterers
from jpotdce.inference.wideband.search.cfar import clutter_levels, noise_peaks
from jpotdce.inference.wideband.search.images import images, still_ghosts
from jpotdce.inference.wideband.search.memory import NEW, SNR_SPREAD, Memory
from jpotdce.inference.wideband.search.pedestals import (
    main_lobe_snr,
    pedestal_snr,
    ripple_snr,
    wander_snr,
)
from jpotdce.inference.wideband.search.pursuit import Effort, pursue
from jpotdce.powers import power

# A scatterer is surely a remembered object's if that makes its place this many times likelier.
_SURELY_DUE = 100.0
# One that noise gives this seldom is taken as real when counting how many there are.
_SURE_PEAKS = 0.01
# Where there are many scatterers a faint peak is likelier to be one more. So the false alarm rate
# is spent in full in a frame with `_MANY`, and a sparse one is treated as if it had `_FEW` more.
_MANY, _FEW = 18, 3
# How far scatterers cluster in angle, delay and rate: targets as a share of the axis, and paths in
# cells. A share of them lie anywhere.
_TARGET_CLUSTERS = np.array([np.inf, 0.1, 0.1])
_PATH_CLUSTER_CELLS = np.array([3.0, 3.0, np.inf])
_FLAT_SHARE = 0.25
# Where whitening leaves less than this share of an echo, it is seen against clutter, whose level is
# known from only so many samples.
_RAISED, _CLUTTER_DOF = 0.4, 30.0
# Where it leaves this share, the echo is seen against little but noise.
_AS_IN_NOISE = 0.75
# A coloured background is nowhere quite right. It is as sure as so many samples would make it.
_COLOURED_DOF = 80.0
# Still clutter has one sample to an antenna and range cell, and its level is smoothed over so many.
_STILL_CELLS = 3.0
# What is left of a leak comes from no direction. An echo in its cell must be this far over that.
_LEAK_OVER_SKIRT = 10.0
_TERMS_OVER_BAND = 2.0


@dataclass(frozen=True, eq=False)
class Findings:
    """A row for each fitted scatterer.

    Attributes:
        spectrum: the matched filter, at the last search.
        points, gains: (K, 8) and (K,), of each one's own echo as the last stage met it.
        places, variances: (K, 3), to report: of a whole body, and with what the uplink adds.
        magnitudes: of a whole body's gain, over the whole frame.
        snr: of a whole body, over the background around it.
        across_array: the power left at other angles at its delay and rate, over that background.
        odds: that each is more than noise, from this frame alone.
        recalled: by how much the frames before raise those odds.
        cluttered: whether each is seen against clutter or interference, and not against noise.
        tracks: the remembered object that each is, as in `Memory.tracks_of`.
        crowd: how many are surely there, and one more.
        false: whether each is no more than another's misfit or image.
        listed: whether each is a body's strongest scatterer, and not false.
        full: whether there were more than could be fitted.
    """

    fit: Fit
    spectrum: np.ndarray
    effects: Effects
    points: np.ndarray
    gains: np.ndarray
    places: np.ndarray
    variances: np.ndarray
    magnitudes: np.ndarray
    snr: np.ndarray
    across_array: np.ndarray
    odds: np.ndarray
    recalled: np.ndarray
    cluttered: np.ndarray
    tracks: np.ndarray
    crowd: int
    false: np.ndarray
    listed: np.ndarray
    full: bool

    @property
    def probabilities(self) -> np.ndarray:
        return 1 - 1 / (1 + self.odds * self.recalled)

    def detected(self, false_alarm_rate: float) -> np.ndarray:
        """Return which scatterers to report: those that noise alone would give less often than
        this.

        A frame with few scatterers uses only a part of the rate, so that what is reported is
        likelier than not.
        """
        peaks = self.crowd / (SNR_SPREAD * self.snr) / (self.odds * self.recalled)
        return self.listed & (peaks < false_alarm_rate * (self.crowd + _FEW) / (_MANY + _FEW))

    def candidates(self, false_alarm_rate: float) -> np.ndarray:
        """Return which scatterers a tracker is to weigh.

        It adds up faint ones over the frames, which is sound only against noise.
        """
        return np.where(self.cluttered, self.detected(false_alarm_rate), self.listed)

    @property
    def aperture(self) -> float:
        """The cells in a sine of one."""
        return self.effects.aperture(self.fit.cube)

    def angles(self) -> Angles:
        """Return those that are listed, in the array's cells at the carrier."""
        rows, scale = self.listed, self.fit.cube.array.aperture_wavelengths / self.aperture
        cells = self.fit.cube.antennas.wrapped(self.places[rows, ANGLE]) * scale
        return Angles(cells, self.variances[rows, ANGLE] * scale**2, self.odds[rows])

    def with_angles(self, angles: Angles) -> "Findings":
        """Return the findings with these angles and odds for the scatterers that are listed."""
        places, variances, odds = self.places.copy(), self.variances.copy(), self.odds.copy()
        rows, scale = self.listed, self.aperture / self.fit.cube.array.aperture_wavelengths
        places[rows, ANGLE], odds[rows] = angles.cells * scale, angles.odds
        variances[rows, ANGLE] = angles.variances * scale**2
        return replace(self, places=places, variances=variances, odds=odds)


def find(cube: Cube, start: Scatterers, memory: Memory, effort: Effort) -> Findings:
    """Fit a cube's scatterers, test each, and work out its posterior."""
    fit, spectrum, means, full = pursue(cube, start, memory, effort)
    cube, bodies, local = fit.cube, Bodies(fit), clutter_levels(fit.cube, means)
    snr = np.maximum(bodies.snr / local, 1)
    remembered = memory.densities(cube, fit.scatterers.places, snr)
    tracks = memory.tracks_of(remembered)
    known = np.where(remembered.sum(axis=1) > _SURELY_DUE, tracks, NEW)
    false, levels = _artefacts(fit, bodies, means, local, known)
    listed, levels = bodies.leads & ~false, np.maximum(levels, local[:, None])

    posterior, effects = settled(fit, levels)
    gains, factors, evidence = join_stages(fit, posterior)
    places = posterior.places[:, :3]
    centres, variances = bodies.extents(places)
    variances += np.abs(posterior.covariance.diagonal(0, 1, 2)[:, :3])
    variances += grating_lobes(fit).spread + _unseen_errors(cube, places)

    peaks = noise_peaks(cube, _noise_dof(fit, local), snr) * np.exp(-evidence) + 1e-100
    sure = listed & (peaks < _SURE_PEAKS)
    crowd = 1 + int(sure.sum())
    density = crowd * _clustering(cube, places, sure | (snr == snr.max(initial=0)))
    light = np.sum(power(factors) * fit.energies, axis=1)
    # Clutter's peaks come back more often than noise would, and still clutter's in every frame. So
    # only a confirmed track vouches for what is seen against it, and none for what stands still.
    cluttered = _is_raised(fit, local, _AS_IN_NOISE) & cube.is_radar & (not fit.background.is_white)
    vouching = (memory.tracks > 0) & ~fit.still[:, None] | ~cluttered[:, None]
    return Findings(
        fit=fit,
        spectrum=spectrum,
        effects=effects,
        points=posterior.places,
        gains=gains,
        places=centres,
        variances=variances,
        magnitudes=np.sqrt(bodies.energies / (light + 1e-200)),
        snr=snr,
        across_array=_across_array(fit, bodies, levels[:, ANGLE] / local),
        odds=density / (SNR_SPREAD * snr) / peaks,
        recalled=1 + (remembered * vouching).sum(axis=1) / density,
        cluttered=cluttered,
        tracks=tracks,
        crowd=crowd,
        false=false,
        listed=listed,
        full=full,
    )


def _artefacts(
    fit: Fit, bodies: Bodies, means: np.ndarray, local: np.ndarray, tracks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return which bodies are no higher than a stronger echo's pedestal or image may be there.

    `local` is the clutter level at each. Also return (K, 3): the level of the misfit along each
    axis through each.
    """
    rows, places = bodies.leads, fit.scatterers.places
    needed, levels = np.zeros(rows.size), np.ones((rows.size, 3))
    if not rows.size:
        return needed > 0, levels
    snr = np.maximum(bodies.energies, fit.snr)
    # What has been followed as an object of its own is not the misfit of another that it passes.
    distinct = (tracks[rows, None] > 0) & (tracks[rows, None] != tracks[rows])
    misfits = main_lobe_snr(fit.cube, places[rows], bodies.energies[rows])
    if fit.cube.is_radar and not fit.background.is_white:  # ideal receivers leave white noise
        misfits = np.maximum(misfits, ripple_snr(fit.cube, places[rows], bodies.energies[rows]))
    needed[rows] = (misfits * ~distinct).max(axis=1)
    if fit.cube.is_radar:
        wander = wander_snr(fit.cube, places, fit.lone_snr, fit.white_snr)
        needed = np.maximum(needed, wander * local)
        # A still echo that is weaker than its own skirt is only a part of that clutter.
        skirts = fit.scatterers.held * fit.background.skirt_snr(places[:, DELAY])
        needed = np.maximum(needed, np.where(fit.leaks, _LEAK_OVER_SKIRT, 1) * skirts)
        variances = np.abs(np.einsum("kii->ki", fit.covariances)[:, :3])
        variances *= local[:, None]
        needed[images(fit, snr, variances) | still_ghosts(fit)] = np.inf
    needed[rows], levels[rows] = pedestal_snr(
        fit.cube, means[rows], places[rows], snr[rows], needed[rows]
    )
    return (snr < needed)[bodies.lead_of], levels


def _across_array(fit: Fit, bodies: Bodies, levels: np.ndarray) -> np.ndarray:
    """Return `Findings.across_array`, from the level of the misfit at the other angles."""
    excess = np.where(levels > 1, len(fit.cube.stages) * levels - 1, 0)
    # An echo's SNR is less than its energy if its own misfit was fitted as close neighbours.
    across = 1 + excess * np.minimum(bodies.snr / (bodies.energies + 1e-100), 1)
    return across * np.where(fit.scatterers.held, fit.snr / (fit.lone_snr + 1e-100), 1)


def _is_raised(fit: Fit, local: np.ndarray, share: float) -> np.ndarray:
    """Return which scatterers lie in clutter, or keep under this `share` of their SNR in noise."""
    whitened = fit.energies.sum(axis=1) * fit.background.noise < share * fit.cube.size
    return whitened | (local > 1)


def _noise_dof(fit: Fit, local: np.ndarray) -> np.ndarray:
    """Return from how many samples the background under each scatterer is known."""
    elsewhere = np.inf if fit.background.is_white else _COLOURED_DOF
    still_dof = min(_STILL_CELLS * fit.cube.antennas.positions.size, _CLUTTER_DOF)
    in_clutter = np.where(fit.in_clutter, still_dof, _CLUTTER_DOF)
    dof = np.where(_is_raised(fit, local, _RAISED), in_clutter, elsewhere)
    return np.minimum(dof, fit.background.noise_dof)


def _unseen_errors(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return the (K, 3) variances of what shifts an echo and leaves no misfit.

    An uneven response has a slope about as large as its other terms, of which there is one for each
    antenna and a few over the band. And a pilot may sweep the band in either direction within its
    symbol, which couples Doppler into delay.
    """
    terms = max(cube.antennas.positions.size - 1.5, 0.5), _TERMS_OVER_BAND
    variances = np.tile(
        np.append(cube.response.errors / terms * 3 / (2 * np.pi**2), 0), (len(places), 1)
    )
    if cube.unit_s:
        variances[:, DELAY] += (
            places[:, RATE] / cube.unit_s * cube.band.span / cube.unit_hz
        ) ** 2 / 3
    return variances


def _clustering(cube: Cube, places: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    """Return how much likelier than elsewhere a scatterer is at each place, given the `leaders`.

    A scene fills only part of the ranges and rates that a frame can tell apart, and a user's paths
    come close together. Along each axis the prior mixes a flat one with the leaders' spread.
    """
    spans = cube.spans
    widths = _TARGET_CLUSTERS * spans if cube.is_radar else _PATH_CLUSTER_CELLS
    sharpness = np.where(spans > 1, (spans / (2 * np.pi * widths)) ** 2, 0)
    turns = (places[:, None] - places) / spans
    near = np.exp(sharpness * (np.cos(2 * np.pi * turns) - 1)) / special.i0e(sharpness)
    others = (leaders & ~np.eye(leaders.size, dtype=bool))[:, :, None]
    flat = _FEW if cube.is_radar else 1e-9
    density = (np.sum(near * others, axis=1) + flat) / (others.sum(axis=1) + flat)
    return np.prod(_FLAT_SHARE + (1 - _FLAT_SHARE) * density, axis=1)
