"""One kind of scatterer's tracks, and the cycle that takes them through a scan."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jpotdce.tracking import extent
from jpotdce.tracking.associator import associate
from jpotdce.tracking.deleter import maybe_parts, prune
from jpotdce.tracking.initiator import LEAST_EXISTENCE, initiate
from jpotdce.tracking.predictor import predict
from jpotdce.tracking.scan import Scan
from jpotdce.tracking.state import Model, Tracks
from jpotdce.tracking.updater import learn_extent, settle_aliases, update

# A track gets its id once it is this likely.
_CONFIRMED = 0.9
# Unknown echoes a frame: at the start, at the least, and the frames over which they are averaged.
_FIRST_STRAYS, _LEAST_STRAYS, _STRAY_FRAMES = 1.0, 0.1, 20.0
# People walk together, so a track's further detection may be someone else.
_SPAWN_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Bank:
    """The targets, or all users' paths. It is never changed: each step returns another.

    Attributes:
        strays: the mean number of echoes in a frame that no track explains.
        last_id: the highest that was given out.
        rate_period_m_per_s: that of the last scan.
    """

    model: Model
    tracks: Tracks
    time_s: float
    last_id: int = 0
    strays: float = _FIRST_STRAYS
    rate_period_m_per_s: float = 0.0

    @classmethod
    def empty(cls, model: Model, scan: Scan, last_id: int) -> "Bank":
        return cls(model, initiate(scan, model, np.zeros(len(scan.table))), scan.time_s, last_id)

    @cached_property
    def _reported(self) -> Tracks:
        return settle_aliases(self.tracks, self.rate_period_m_per_s, at_once=True)

    def at(self, time_s: float) -> Tracks:
        """Return the tracks as they are to be reported, each at its likeliest alias."""
        return predict(self._reported, self.model, time_s - self.time_s)

    def after(self, scan: Scan, looked_s: float) -> "Bank":
        """`looked_s` is the time that the scan stands for: under the step if frames were lost."""
        model, axes = self.model, scan.axes
        tracks = predict(self.tracks, model, scan.time_s - self.time_s)
        moments, spread = tracks.moments(), None
        if model.planar:
            bases = extent.bases(*moments)[..., :axes, :axes]
            used = extent.expected_spread(tracks)
            spread = np.einsum("kb,kbij->kij", used, bases)
        found = associate(tracks, moments, spread, scan, self.strays)
        tracks = update(tracks, moments[0], spread, found, scan, looked_s)
        if model.planar:
            tracks = learn_extent(tracks, used, bases, found)
        period = scan.rate_period_m_per_s if axes == 3 else 0.0
        births = model.birth_share * found.stray + _SPAWN_SHARE * found.further
        if births.max(initial=0) > LEAST_EXISTENCE:
            tracks = tracks.joined(initiate(scan, model, births))
        tracks = settle_aliases(tracks, period)
        moments = settle_aliases(tracks, period, at_once=True).moments()
        if model.planar:
            tracks = replace(tracks, pace=extent.pace(tracks, *moments, looked_s))
        confirmed = (tracks.id == 0) & (tracks.existence > _CONFIRMED) & (tracks.unseen_s == 0)
        if model.planar and confirmed.any():
            confirmed[maybe_parts(tracks, moments)] = False
        tracks, kept = prune(tracks, moments, model, scan)
        if (confirmed := confirmed[kept]).any():
            ids = tracks.id + confirmed * (self.last_id + np.cumsum(confirmed))
            tracks = replace(tracks, id=ids)
        strays = self.strays + (found.stray.sum() - self.strays) / _STRAY_FRAMES
        last_id = self.last_id + int(confirmed.sum())
        return Bank(model, tracks, scan.time_s, last_id, max(strays, _LEAST_STRAYS), period)
