"""One kind of scatterer's tracks, and the cycle that takes them through a scan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jpotdce.tracking.aliases import at_likeliest_aliases, weigh_aliases
from jpotdce.tracking.associator import Association, associate
from jpotdce.tracking.clutter import NO_TRACK, ClutterMap, noise_density, stray_density
from jpotdce.tracking.deleter import LEAST_EXISTENCE, maybe_parts, prune
from jpotdce.tracking.extent import update_size
from jpotdce.tracking.initiator import initiate
from jpotdce.tracking.predictor import predict
from jpotdce.tracking.state import STILL, Model, combine_modes, joined
from jpotdce.tracking.subscan import Subscan
from jpotdce.tracking.travel import mark_travelled
from jpotdce.tracking.updater import update

# A track is confirmed, and gets its id, once its existence probability is over this.
_CONFIRMED_EXISTENCE = 0.9
# The probability that its alias is wrong must also be under this, or its speed would mislead.
_CONFIRMED_ALIAS_RISK = 0.05
# Strays are echoes that neither a track nor the clutter map explains. So many are expected in the
# first frame.
_FIRST_STRAYS = 1.0
# No fewer are ever expected, so that a track can start after a quiet spell.
_LEAST_STRAYS = 0.1
# Their number is averaged over so many frames.
_STRAY_FRAMES = 20.0
# People walk together, so this share of a track's further detections may be someone else.
_SPAWN_SHARE = 0.2
# The share of the echoes in mapped clutter that are new objects all the same.
_CLUTTER_BIRTH_SHARE = 0.005
# A track ends when it has been missed for so long, which outlasts most occlusions.
_LONGEST_MISS_S = 1.4
# In a slow stream the limit is this instead, so that a track survives two missed frames.
_LONGEST_MISS_FRAMES = 2.5


@dataclass(frozen=True, eq=False)
class Bank:
    """The tracks of the targets, or of all users' paths. Each step returns a new bank.

    Attributes:
        tracks: (K,) of `TRACK`.
        last_id: the highest that was given out.
        strays: the mean number of echoes in a frame that neither a track nor the clutter explains.
        clutter: stays empty unless the model is planar.
        longest_miss_s: for how long a track outlasts its detections.
    """

    model: Model
    tracks: np.ndarray
    time_s: float
    last_id: int = 0
    strays: float = _FIRST_STRAYS
    clutter: ClutterMap = ClutterMap()  # noqa: RUF009
    longest_miss_s: float = _LONGEST_MISS_S

    @cached_property
    def _reported(self) -> np.ndarray:
        return at_likeliest_aliases(self.tracks)

    def at(self, time_s: float) -> np.ndarray:
        """Return the tracks predicted to a time, each at its likeliest alias.

        Those that would by then have been missed for too long are left out.
        """
        step_s, tracks = time_s - self.time_s, self._reported
        if not step_s:
            return tracks
        (fresh,) = (tracks["missed_s"] + abs(step_s) <= self.longest_miss_s).nonzero()
        return predict(tracks.take(fresh), self.model, step_s)

    def after(self, subscan: Subscan, interval_s: float) -> "Bank":
        """Return the bank after one cycle: predict, associate, update, initiate and delete.

        `interval_s` is the usual time between two frames.
        """
        model, step_s = self.model, subscan.time_s - self.time_s
        tracks = predict(self.tracks, model, step_s)
        stray = self.strays * stray_density(subscan)
        clutter, own = self.clutter.densities(subscan, len(tracks))
        unowned = stray + clutter + noise_density(subscan, stray)
        found = associate(tracks, model.planar, subscan, unowned, own)
        update(tracks, model.planar, found, subscan, step_s)

        # An echo that a track has since made its own is no sign of clutter.
        unproven = np.maximum(clutter - (tracks["visible"] + tracks["hidden"]) @ own, 0)
        new = stray * (stray + clutter) / (stray + unproven)
        # A new track's existence is the probability that its detection is a new object's.
        births = model.birth_share * new + _CLUTTER_BIRTH_SHARE * (stray + clutter - new)
        births = found.unclaimed * (births + _SPAWN_SHARE * found.further)
        (born,) = (births > LEAST_EXISTENCE).nonzero()
        if model.planar:
            chances, takers = _unexplained(tracks, found, found.unclaimed * (stray + clutter), born)
        if len(born):
            tracks = joined(tracks, initiate(subscan, model, born, births[born]))
        if subscan.period:
            weigh_aliases(tracks, subscan.period, model.top_speed_m_per_s)

        longest_miss_s = max(_LONGEST_MISS_S, _LONGEST_MISS_FRAMES * interval_s)
        tracks, rows = self._managed(tracks, subscan, interval_s, longest_miss_s)
        strays = self.strays + (float(found.unclaimed @ new) - self.strays) / _STRAY_FRAMES
        return Bank(
            model,
            tracks,
            subscan.time_s,
            int(tracks["id"].max(initial=self.last_id)),
            max(strays, _LEAST_STRAYS),
            self.clutter.after(subscan, chances, takers, rows, tracks["id"] > self.last_id)
            if model.planar
            else self.clutter,
            longest_miss_s,
        )

    def _managed(
        self, tracks: np.ndarray, subscan: Subscan, interval_s: float, longest_miss_s: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Confirm, fuse and end tracks. Return those left, and the row to which each has gone."""
        model = self.model
        combine_modes(tracks)
        likeliest = at_likeliest_aliases(tracks)
        if likeliest is not tracks:
            tracks["state"], tracks["covariance"] = likeliest["state"], likeliest["covariance"]
        mark_travelled(tracks, model)

        likely = tracks["visible"] + tracks["hidden"] > _CONFIRMED_EXISTENCE
        confirmed = likely & (tracks["id"] == 0) & (tracks["missed_s"] == 0)
        if subscan.period:
            confirmed &= (
                tracks["alias_risk"] * (1 - tracks["modes"][:, STILL]) < _CONFIRMED_ALIAS_RISK
            )
        if model.planar:
            update_size(tracks, interval_s, model.largest_object_m)
            if confirmed.any():
                confirmed &= ~maybe_parts(tracks, model, subscan.cells)
        owners = prune(tracks, model, subscan.cells, longest_miss_s)
        (kept,) = (owners == np.arange(len(tracks))).nonzero()
        tracks, (new,) = tracks.take(kept), confirmed[kept].nonzero()
        if len(new):
            tracks["id"][new] = self.last_id + 1 + np.arange(len(new))
        if model.planar:  # else the states are those of the modes already
            combine_modes(tracks)
        return tracks, np.where(owners < 0, NO_TRACK, kept.searchsorted(owners))


def _unexplained(
    tracks: np.ndarray, found: Association, free: np.ndarray, born: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each detection's chance of being an echo of no confirmed track, and who took it.

    `free` is its chance of being an echo of no track at all. The `born` start tracks of their own,
    in the rows after `tracks`.
    """
    track, detection = found.pairs["track"], found.pairs["detection"]
    weights = found.pairs["weight"] * (tracks["id"][track] == 0)
    takers, taken = np.full(len(free), NO_TRACK), weights > 0.5
    takers[born] = len(tracks) + np.arange(len(born))
    takers[detection[taken]] = track[taken]
    return free + np.bincount(detection, weights, len(free)), takers
