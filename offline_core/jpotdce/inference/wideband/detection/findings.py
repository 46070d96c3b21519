"""From a fit to what can be said of each scatterer: whether it is real, where, and how surely."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from jpotdce.inference.wideband.detection.bodies import Bodies
from jpotdce.inference.wideband.detection.joint import Angles
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import ANGLE, CRAMER_RAO, DELAY, RATE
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
_SURELY_TRACKED_RATIO = 100.0
# One that noise gives this seldom is taken as real when counting how many there are.
_SURE_PEAKS = 0.01
# Where there are many scatterers, a faint peak is likelier to be one more. So the allowed rate of
# false alarms grows with their number, and is the user's `false_alarm_rate` at this many.
_MANY_SCATTERERS = 18
# Any frame is taken to hold this many more, so that an empty one is allowed some false alarms too.
_UNSEEN_SCATTERERS = 3
# How widely targets cluster in angle, delay and rate, as a share of each axis.
_TARGET_CLUSTER_SHARES = np.array([np.inf, 0.1, 0.1])
# The same for a user's paths.
_PATH_CLUSTER_CELLS = np.array([3.0, 3.0, np.inf])
# This share of the scatterers lies anywhere, whatever the others do.
_FLAT_SHARE = 0.25
# Where whitening leaves less than this share of an echo, it is seen against clutter...
_IN_CLUTTER_SHARE = 0.4
# ...whose level is known from only so many samples.
_CLUTTER_DOF = 30.0
# Where whitening leaves this share, the echo is seen against little but noise.
_IN_NOISE_SHARE = 0.75
# A coloured background is nowhere quite right. It is as sure as so many samples would make it.
_COLOURED_DOF = 80.0
# Still clutter has one sample to an antenna and range cell, and its level is smoothed over so many.
_STILL_CELLS = 3.0
# What is left of a leak comes from no direction. An echo in its cell must be this far over that.
_LEAK_OVER_SKIRT = 10.0
# A filter's error over the band is smooth, and has about so many independent terms.
_TERMS_OVER_BAND = 2.0


@dataclass(frozen=True, eq=False)
class Findings:
    """What is known of each of one channel's K fitted scatterers, a row for each.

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
        """(K,): the probability that each is real, given this frame and those before."""
        return 1 - 1 / (1 + self.odds * self.recalled)

    def detected(self, false_alarm_rate: float) -> np.ndarray:
        """Return which scatterers to report, for this many false alarms a frame.

        One is reported if noise alone would give so likely a peak less often than that. A frame
        with few scatterers uses only a part of the rate, so that what is reported is likelier than
        not.
        """
        peaks = self.crowd / (SNR_SPREAD * self.snr) / (self.odds * self.recalled)
        return self.listed & (
            peaks
            < false_alarm_rate
            * (self.crowd + _UNSEEN_SCATTERERS)
            / (_MANY_SCATTERERS + _UNSEEN_SCATTERERS)
        )

    def candidates(self, false_alarm_rate: float) -> np.ndarray:
        """Return which scatterers a tracker is to weigh.

        It adds up faint ones over the frames, which is sound only against noise.
        """
        return np.where(self.cluttered, self.detected(false_alarm_rate), self.listed)

    @property
    def aperture(self) -> float:
        """The cells of angle from broadside to endfire."""
        return self.effects.aperture(self.fit.cube)

    def angles(self) -> Angles:
        """Return the listed scatterers' angles, in the array's cells at the carrier."""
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
    """Fit a cube's scatterers, test each, and work out its posterior.

    A scatterer's odds of being real are the prior density of a scatterer at its place and SNR, over
    the density of noise peaks that are as high.
    """
    fit, spectrum, means, full = pursue(cube, start, memory, effort)
    cube, bodies, local = fit.cube, Bodies(fit), clutter_levels(fit.cube, means)
    snr = np.maximum(bodies.snr / local, 1)
    remembered = memory.densities(cube, fit.scatterers.places, snr)
    tracks = memory.tracks_of(remembered)
    known = np.where(remembered.sum(axis=1) > _SURELY_TRACKED_RATIO, tracks, NEW)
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
    illumination = np.sum(power(factors) * fit.energies, axis=1)
    # Clutter's peaks come back more often than noise would, and still clutter's in every frame. So
    # only a confirmed track vouches for what is seen against it, and none for what stands still.
    cluttered = (
        _is_raised(fit, local, _IN_NOISE_SHARE) & cube.is_radar & (not fit.background.is_white)
    )
    vouching = (memory.tracks > 0) & ~fit.still[:, None] | ~cluttered[:, None]
    return Findings(
        fit=fit,
        spectrum=spectrum,
        effects=effects,
        points=posterior.places,
        gains=gains,
        places=centres,
        variances=variances,
        magnitudes=np.sqrt(bodies.energies / (illumination + 1e-200)),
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
    """Return which scatterers lie in clutter, or of which whitening leaves under this `share`."""
    whitened = fit.energies.sum(axis=1) * fit.background.noise < share * fit.cube.size
    return whitened | (local > 1)


def _noise_dof(fit: Fit, local: np.ndarray) -> np.ndarray:
    """Return from how many samples the background under each scatterer is known."""
    elsewhere = np.inf if fit.background.is_white else _COLOURED_DOF
    still_dof = min(_STILL_CELLS * fit.cube.antennas.positions.size, _CLUTTER_DOF)
    in_clutter = np.where(fit.in_clutter, still_dof, _CLUTTER_DOF)
    dof = np.where(_is_raised(fit, local, _IN_CLUTTER_SHARE), in_clutter, elsewhere)
    return np.minimum(dof, fit.background.noise_dof)


def _unseen_errors(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return the (K, 3) variances of errors that shift an echo but leave no misfit to show it.

    An uneven response has a slope about as large as its other terms, of which there is one for each
    antenna and a few over the band. And a pilot may sweep the band in either direction within its
    symbol, which couples Doppler into delay.
    """
    terms = cube.spare_antennas, _TERMS_OVER_BAND
    variances = np.tile(np.append(cube.response.errors / terms * CRAMER_RAO, 0), (len(places), 1))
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
    widths = _TARGET_CLUSTER_SHARES * spans if cube.is_radar else _PATH_CLUSTER_CELLS
    sharpness = np.where(spans > 1, (spans / (2 * np.pi * widths)) ** 2, 0)
    turns = (places[:, None] - places) / spans
    near = np.exp(sharpness * (np.cos(2 * np.pi * turns) - 1)) / special.i0e(sharpness)
    others = (leaders & ~np.eye(leaders.size, dtype=bool))[:, :, None]
    flat = _UNSEEN_SCATTERERS if cube.is_radar else 1e-9
    density = (np.sum(near * others, axis=1) + flat) / (others.sum(axis=1) + flat)
    return np.prod(_FLAT_SHARE + (1 - _FLAT_SHARE) * density, axis=1)
