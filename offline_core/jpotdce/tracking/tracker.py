"""The tracker: a multi-Bernoulli filter over targets and users' paths."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from jpotdce.checks import InputError, real_number
from jpotdce.model.estimate import CaveatWarning, Estimate
from jpotdce.model.prior import MOST_ROWS, NOTHING, TARGET, Prior, carried
from jpotdce.model.warm_start import COLD, WarmStart
from jpotdce.scheme import Scheme
from jpotdce.tracking import common, spectrum
from jpotdce.tracking.bank import Bank
from jpotdce.tracking.limits import checked_limits
from jpotdce.tracking.report import Track, as_prior, listed
from jpotdce.tracking.scan import DETECTION_TABLE, USER, DetectionScan, scan_of
from jpotdce.tracking.stamps import LONGEST_STEP_S, stamp_fault
from jpotdce.tracking.state import IN_ANGLE, IN_PLANE, NO_TRACKS, Model, are_finite
from jpotdce.tracking.subscan import Subscan, of_paths, of_targets

# How many of angle, range and range rate a prior gives, in that order.
_ANGLE_ONLY, _ANGLE_AND_RANGE, _ALL_AXES = 1, 2, 3


@dataclass(frozen=True, eq=False)
class TrackerState:
    """All that the tracker knows after some scan. It is never changed: `after` returns another.

    Attributes:
        targets, paths: the two banks of tracks; None until a frame has looked for that kind.
        agreement: the log odds of each target and path being one common scatterer.
        time_s, step_s: the last scan's time, and how long after the one before it came.
        wideband: whether that scan had ranges.
        spectra, spacing_wavelengths: the users' angular power spectra, and the array's spacing.
        warm_start: the last scan's.
        in_plane: the model of targets that have ranges.
        before: the state before the last scan, to go on from if that scan's stamp was wrong.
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
    in_plane: Model = IN_PLANE
    before: "TrackerState | None" = None

    def leading_to(self, time_s: float) -> "TrackerState":
        """Return the state that a frame at this time follows.

        That is this one, unless the time shows that the last scan's stamp was out of line.
        """
        before = self.before
        if before and before.time_s < time_s and not before.time_s < self.time_s < time_s:
            return replace(
                before,
                targets=_numbered_on(before.targets, self.targets),
                paths=_numbered_on(before.paths, self.paths),
            )
        return self

    def after(self, scan: DetectionScan) -> "TrackerState":
        """Return the state after one more scan.

        A change between narrowband and wideband, or a clock that was set back, starts every track
        afresh.
        """
        return self.leading_to(scan.time_s)._followed_by(scan)

    def _followed_by(self, scan: DetectionScan) -> "TrackerState":
        if self.targets and not self.wideband and TARGET not in scan.table[:, USER]:
            scan = replace(scan, range_cell_m=0.0)  # a scheme may give no ranges, though it could
        step_s, wideband = scan.time_s - self.time_s, scan.axes > _ANGLE_ONLY
        afresh = step_s <= 0 or wideband != self.wideband
        # Lost frames and pauses make one step long, and a slow stream makes them all so.
        interval_s = 0.0 if afresh or np.isinf(step_s) else min(step_s, self.step_s, LONGEST_STEP_S)

        def stepped(
            bank: Bank | None, model: Model, at: Callable[[DetectionScan], Subscan], observed: bool
        ) -> Bank | None:
            if bank is None and not observed:
                return None
            if bank is None or afresh:
                bank = Bank(model, NO_TRACKS, scan.time_s, bank.last_id if bank else 0)
            return bank.after(at(scan), float(interval_s)) if observed else bank

        model = self.in_plane if wideband else IN_ANGLE
        targets = stepped(self.targets, model, of_targets, scan.echoes)
        paths = stepped(self.paths, IN_ANGLE, of_paths, scan.uplink)
        agreement = {}
        if targets and paths:
            pairs = targets.tracks, paths.tracks
            agreement = common.weigh(self.agreement, *pairs, interval_s, 2 * scan.range_cell_m)
        step_s = np.inf if afresh else step_s
        spectra = spectrum.averaged(spectrum.NO_SPECTRA if afresh else self.spectra, scan.spectra)
        return TrackerState(
            targets=targets,
            paths=paths,
            agreement=agreement,
            time_s=scan.time_s,
            step_s=step_s,
            wideband=wideband,
            spectra=spectra,
            spacing_wavelengths=scan.spacing_wavelengths,
            warm_start=scan.warm_start,
            in_plane=self.in_plane,
            before=replace(self, before=None) if np.isfinite(self.time_s) else None,
        )

    @property
    def finite(self) -> bool:
        """Whether its tracks are free of NaN and infinity, which absurd detections can leave."""
        return all(are_finite(bank.tracks) for bank in (self.targets, self.paths) if bank)

    @cached_property
    def _partners(self) -> dict[int, int]:
        return common.partners(self.agreement)

    def tracks(self, time_s: float) -> list[Track]:
        """Return the confirmed targets at this time, each with the users whose paths it carries."""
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
        """Return the prior for a frame at this time."""
        return self.leading_to(time_s)._predicted(time_s)

    def _predicted(self, time_s: float) -> Prior:
        parts, wideband = [NOTHING], self.wideband
        if self.targets:
            tracks = self.targets.at(time_s)
            axes = _ALL_AXES if wideband else _ANGLE_ONLY
            parts.append(as_prior(tracks, wideband, axes, time_s, tracks["id"]))
        if self.paths:
            tracks, partners = self.paths.at(time_s), self._partners
            ids = np.array([partners.get(id, 0) for id in tracks["id"].tolist()], int)
            axes = _ANGLE_AND_RANGE if wideband else _ANGLE_ONLY
            parts.append(as_prior(tracks, planar=False, axes=axes, time_s=time_s, ids=ids))
        if self.spectra.size:
            parts.append(spectrum.as_lines(self.spectra, self.spacing_wavelengths, time_s))
        prior = Prior.stacked(time_s, parts, carried(self.warm_start, time_s - self.time_s))
        if len(prior) <= MOST_ROWS:
            return prior
        likeliest = np.sort(np.argsort(-prior.probability, kind="stable")[:MOST_ROWS])
        return replace(prior.rows(likeliest), warm_start=prior.warm_start)


def _numbered_on(bank: Bank | None, later: Bank | None) -> Bank | None:
    """Return a bank that will give out none of the ids that a later one has."""
    if later is None:
        return bank
    return replace(bank or replace(later, tracks=NO_TRACKS), last_id=later.last_id)


@cache
def warm_up() -> None:
    """Track a post and a path through a few frames, so that no real frame has to compile."""
    table = DETECTION_TABLE.pack(
        2,
        user=[TARGET, 0],
        probability=1,
        snr=100,
        power=1,
        place=[(0, 10, 0)] * 2,
        variance=np.zeros((2, 3)),
    )
    scan = DetectionScan(
        time_s=0.0,
        table=table,
        beam=np.ones(1),
        spacing_wavelengths=0.5,
        angle_cell=0.1,
        range_cell_m=1,
        rate_cell_m_per_s=1,
        rate_period_m_per_s=10,
        threshold=8,
        echoes=True,
        uplink=True,
        spectra=spectrum.NO_SPECTRA,
    )
    state = TrackerState()
    for time_s in (0.0, 0.1, 0.2, 0.3):
        state = state.after(replace(scan, time_s=time_s))
    state.tracks(0.3)
    state.prior(0.4)


class Tracker:
    """Follows a scheme's detections from frame to frame, and predicts the next frame's.

    For each frame, call `predict`, give its result to the scheme's methods as `prior`, and then
    give the frame's final estimate to `update`. Wideband frames are tracked in the plane, and
    narrowband ones in angle. docs/tracking.md has an example.

    Times are those of the observations' `times_s`, on one clock for all frames. If each frame's
    count from its own start instead, give that start as `start_s`.

    Args:
        scheme: the one whose estimates it will be given.
        largest_object_m: the length of the longest object to expect. Echoes that are further apart
            are not taken for one object. None allows for anything up to a bus.
        top_speed_m_per_s: the highest speed to expect. No faster alias of a range rate is
            considered. None allows for 70 m/s.
    """

    def __init__(
        self,
        scheme: Scheme,
        largest_object_m: float | None = None,
        top_speed_m_per_s: float | None = None,
    ) -> None:
        if not isinstance(scheme, Scheme):
            raise InputError(f"a Tracker needs a Scheme, not {type(scheme).__name__}")
        in_plane = IN_PLANE.expecting(checked_limits(largest_object_m, top_speed_m_per_s))
        self._array, self._state = scheme.array, TrackerState(in_plane=in_plane)
        self._refused_s = np.inf  # the last frame's time, if that frame was refused for it
        self._said: set[str] = set()
        self._predicted_s: float | None = None

    def predict(self, time_s: float, start_s: float = 0.0) -> Prior:
        """Return the prior for a frame at this time, to give to the scheme. No track changes."""
        self._predicted_s = real_number("time_s", time_s) + real_number("start_s", start_s)
        return replace(self._state.prior(self._predicted_s), time_s=float(time_s))

    def update(self, estimate: Estimate, start_s: float = 0.0) -> list[Track]:
        """Take a frame's final estimate, and return the confirmed tracks at its `time_s`.

        A frame without `times_s` is taken to be at the time that was last predicted. One
        that is no later than the last is refused. If the next goes on from the refused one's time,
        the clock was set back, and tracking starts afresh.
        """
        if not isinstance(estimate, Estimate):
            raise InputError(f"expected an Estimate, not {type(estimate).__name__}")
        start_s = real_number("start_s", start_s)
        time_s = self._predicted_s if estimate.time_s is None else start_s + estimate.time_s
        if time_s is None:
            raise InputError("the frame has no time: give its observation times_s, or call predict")
        scan, last = scan_of(estimate, self._array, time_s), self._state.leading_to(time_s)
        fault = stamp_fault(estimate.times_s, scan, min(time_s - last.time_s, last.step_s))
        if time_s <= last.time_s and time_s <= self._refused_s:
            self._refused_s = time_s
            advice = (
                fault or "count times_s on one clock for all frames, or give each frame's start_s"
            )
            raise InputError(
                f"a frame at {time_s:g} s cannot follow one at {last.time_s:g} s: {advice}"
            )
        if time_s <= last.time_s:
            fault = "the frames' clock was set back, so tracking starts afresh"
        elif last is not self._state:
            fault = "a frame's time was out of line with the others', so the tracker left it out"
        if fault and fault not in self._said:
            self._said.add(fault)
            warnings.warn(fault, CaveatWarning, stacklevel=2)
        self._state, self._refused_s = self._state.after(scan), np.inf
        return self._state.tracks(time_s)
