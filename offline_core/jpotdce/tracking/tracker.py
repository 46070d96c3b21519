"""The tracker: a multi-Bernoulli filter over targets and users' paths."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from jpotdce.checks import InputError, real_number
from jpotdce.model.estimate import Estimate
from jpotdce.model.prior import NOTHING, TARGET, Prior
from jpotdce.model.warm_start import COLD, WarmStart
from jpotdce.scheme import Scheme
from jpotdce.tracking import common, spectrum
from jpotdce.tracking.bank import Bank
from jpotdce.tracking.look import Look, at_paths, at_targets
from jpotdce.tracking.report import Track, as_prior, listed
from jpotdce.tracking.scan import USER, Scan, scan_of
from jpotdce.tracking.state import IN_ANGLE, IN_PLANE, NO_TRACKS, Model, are_finite


@dataclass(frozen=True, eq=False)
class Memory:
    """All that the frames so far have taught. It is never changed: `after` returns another.

    Attributes:
        time_s, step_s: the last scan's time, and how long after the one before it came.
        wideband: whether that scan had ranges.
        spectra, spacing_wavelengths: the users' angular power spectra, and the array's spacing.
        warm_start: the last scan's.
    """

    targets: Bank | None = None
    paths: Bank | None = None
    agreement: common.Agreement = field(default_factory=dict)
    time_s: float = -np.inf
    step_s: float = np.inf
    wideband: bool = False
    spectra: np.ndarray = field(default_factory=spectrum.NO_SPECTRA.copy)
    spacing_wavelengths: float = 0.5
    warm_start: WarmStart = COLD

    def after(self, scan: Scan) -> "Memory":
        """A scan of another kind, or from a clock that was set back, starts every track afresh."""
        if self.targets and not self.wideband and TARGET not in scan.table[:, USER]:
            scan = replace(scan, range_cell_m=0.0)  # a scheme may give no ranges, though it could
        step_s, wideband = scan.time_s - self.time_s, scan.axes > 1
        afresh = step_s <= 0 or wideband != self.wideband
        # Frames that were lost say nothing against a track.
        looked_s = 0.0 if afresh or np.isinf(step_s) else min(step_s, self.step_s)

        def stepped(
            bank: Bank | None, model: Model, at: Callable[[Scan], Look], heard: bool
        ) -> Bank | None:
            if bank is None and not heard:
                return None
            if bank is None or afresh:
                bank = Bank(model, NO_TRACKS, scan.time_s, bank.last_id if bank else 0)
            return bank.after(at(scan), float(looked_s)) if heard else bank

        model = IN_PLANE if wideband else IN_ANGLE
        targets = stepped(self.targets, model, at_targets, scan.echoes)
        paths = stepped(self.paths, IN_ANGLE, at_paths, scan.uplink)
        agreement = {}
        if targets and paths:
            pairs = targets.tracks, paths.tracks
            agreement = common.weigh(self.agreement, *pairs, looked_s, 2 * scan.range_cell_m)
        step_s = np.inf if afresh else step_s
        spectra = spectrum.averaged(spectrum.NO_SPECTRA if afresh else self.spectra, scan.spectra)
        known = scan.time_s, step_s, wideband, spectra, scan.spacing_wavelengths
        return Memory(targets, paths, agreement, *known, scan.warm_start)

    @property
    def finite(self) -> bool:
        """Whether its tracks are free of NaN and infinity, which absurd detections can leave."""
        return all(are_finite(bank.tracks) for bank in (self.targets, self.paths) if bank)

    @cached_property
    def _partners(self) -> dict[int, int]:
        return common.partners(self.agreement)

    def tracks(self, time_s: float) -> list[Track]:
        if self.targets is None:
            return []
        users: dict[int, set[int]] = {}
        if self.paths:
            paths = self.paths.tracks
            owners = dict(zip(paths["id"].tolist(), paths["user"].tolist()))
            for path, target in self._partners.items():
                users.setdefault(target, set()).add(owners[path])
        return listed(self.targets.at(time_s), self.wideband, time_s, users)

    def prior(self, time_s: float) -> Prior:
        parts, wideband = [NOTHING], self.wideband
        if self.targets:
            tracks = self.targets.at(time_s)
            parts.append(as_prior(tracks, wideband, 1 + 2 * wideband, time_s, tracks["id"]))
        if self.paths:
            tracks, partners = self.paths.at(time_s), self._partners
            ids = np.array([partners.get(id, 0) for id in tracks["id"].tolist()], int)
            parts.append(as_prior(tracks, False, 1 + wideband, time_s, ids))
        if self.spectra.size:
            parts.append(spectrum.as_lines(self.spectra, self.spacing_wavelengths, time_s))
        columns: Any = map(np.concatenate, zip(*(part.columns for part in parts)))
        warm_start = self.warm_start.after(time_s - self.time_s)
        return replace(Prior(time_s, *columns), warm_start=warm_start)


@cache
def warm_up() -> None:
    """Track a post and a path through a few frames, so that no real frame has to compile."""
    table = np.array([[user, 1, 100, 1, 0, 10, 0, 0, 0, 0] for user in (TARGET, 0)], float)
    scan = Scan(0.0, table, np.ones(1), 0.5, 0.1, 1, 1, 10, 8, True, True, spectrum.NO_SPECTRA)
    memory = Memory()
    for time_s in (0.0, 0.1, 0.2, 0.3):
        memory = memory.after(replace(scan, time_s=time_s))
    memory.tracks(0.3)
    memory.prior(0.4)


class Tracker:
    """Follows a scheme's detections from frame to frame, and predicts the next frame's.

    Times are those of the observations' `times_s`, on one clock for all frames. If each frame's
    count from its own start instead, give that start as `start_s`.

    Args:
        scheme: the one whose estimates it will be given.
    """

    def __init__(self, scheme: Scheme) -> None:
        if not isinstance(scheme, Scheme):
            raise InputError(f"a Tracker needs a Scheme, not {type(scheme).__name__}")
        self._array, self._memory = scheme.array, Memory()
        self._predicted_s: float | None = None

    def predict(self, time_s: float, start_s: float = 0.0) -> Prior:
        """Return the prior for a frame at this time, to give to the scheme. No track changes."""
        self._predicted_s = real_number("time_s", time_s) + real_number("start_s", start_s)
        return replace(self._memory.prior(self._predicted_s), time_s=float(time_s))

    def update(self, estimate: Estimate, start_s: float = 0.0) -> list[Track]:
        """Take a frame's final estimate, and return the confirmed tracks at its `time_s`.

        A frame without `times_s` is taken to be at the time that was last predicted.
        """
        if not isinstance(estimate, Estimate):
            raise InputError(f"expected an Estimate, not {type(estimate).__name__}")
        start_s = real_number("start_s", start_s)
        time_s = self._predicted_s if estimate.time_s is None else start_s + estimate.time_s
        if time_s is None:
            raise InputError("the frame has no time: give its observation times_s, or call predict")
        if time_s <= self._memory.time_s:
            raise InputError(
                f"a frame at {time_s:g} s cannot follow one at {self._memory.time_s:g} s: "
                "count times_s on one clock for all frames, or give each frame's start_s"
            )
        self._memory = self._memory.after(scan_of(estimate, self._array, time_s))
        return self._memory.tracks(time_s)
