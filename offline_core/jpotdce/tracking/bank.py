"""One kind of scatterer's tracks, and the cycle that takes them through a scan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jpotdce.tracking.associator import associate
from jpotdce.tracking.deleter import maybe_parts, prune
from jpotdce.tracking.extent import update_pace
from jpotdce.tracking.initiator import LEAST_EXISTENCE, initiate
from jpotdce.tracking.look import Look
from jpotdce.tracking.predictor import predict
from jpotdce.tracking.state import Model, combine_modes, joined
from jpotdce.tracking.updater import settle_aliases, update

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
        tracks: (K,) of `TRACK`.
        strays: the mean number of echoes in a frame that no track explains.
        last_id: the highest that was given out.
        rate_period_m_per_s: that of the last scan.
    """

    model: Model
    tracks: np.ndarray
    time_s: float
    last_id: int = 0
    strays: float = _FIRST_STRAYS
    rate_period_m_per_s: float = 0.0

    @cached_property
    def _reported(self) -> np.ndarray:
        period = self.rate_period_m_per_s
        return _at_likeliest_aliases(self.tracks, period) if period else self.tracks

    def at(self, time_s: float) -> np.ndarray:
        """Return the tracks as they are to be reported, each at its likeliest alias."""
        step_s = time_s - self.time_s
        return predict(self._reported, self.model, step_s) if step_s else self._reported

    def after(self, look: Look, looked_s: float) -> "Bank":
        """`looked_s` is the time that the look stands for: under the step if frames were lost."""
        model = self.model
        tracks = predict(self.tracks, model, look.time_s - self.time_s)
        found = associate(tracks, model.planar, look, self.strays)
        update(tracks, model.planar, found, look, looked_s)
        births = model.birth_share * found.stray + _SPAWN_SHARE * found.further
        if births.max(initial=0) > LEAST_EXISTENCE:
            tracks = joined(tracks, initiate(look, model, births))
        if look.period:
            settle_aliases(tracks, look.period, False)
            likeliest = _at_likeliest_aliases(tracks, look.period)
            tracks["state"], tracks["covariance"] = likeliest["state"], likeliest["covariance"]
        else:
            combine_modes(tracks)

        likely = tracks["visible"] + tracks["hidden"] > _CONFIRMED
        confirmed = likely & (tracks["id"] == 0) & (tracks["unseen_s"] == 0)
        if model.planar:
            update_pace(tracks, looked_s)
            if confirmed.any():
                confirmed &= ~maybe_parts(tracks)
        kept = prune(tracks, model.planar, look.cells)
        tracks, (new,) = tracks.take(kept), confirmed[kept].nonzero()
        if len(new):
            tracks["id"][new] = self.last_id + 1 + np.arange(len(new))
        if look.period or model.planar:  # else the states are those of the modes already
            combine_modes(tracks)

        strays = self.strays + (float(found.stray.sum()) - self.strays) / _STRAY_FRAMES
        strays = max(strays, _LEAST_STRAYS)
        return Bank(model, tracks, look.time_s, self.last_id + len(new), strays, look.period)


def _at_likeliest_aliases(tracks: np.ndarray, period: float) -> np.ndarray:
    settled = joined(tracks)
    settle_aliases(settled, period, True)
    combine_modes(settled)
    return settled
