"""Turbo-SBI on the occupied points, which decides which those are.

Each round, module A's messages about the occupied points and about all empty ones go through module
B. Its posterior fills and vacates points, and the M step moves them. A round costs O(K^2 M) for K
scatterers, where the paper's, with all M points in module A, costs O(M^3). Huang et al., "Joint
pilot optimization, target detection and channel estimation for integrated sensing and
communication systems", 2022, Algorithm 1.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.points import CURVATURE, Points
from jpotdce.inference.narrowband.search.candidates import candidates_of
from jpotdce.inference.narrowband.search.context import begin
from jpotdce.inference.narrowband.search.drafts import (
    freed,
    hidden_peak,
    in_motion,
    relearnt,
    suspects,
)
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.narrowband.search.m_step import refine
from jpotdce.inference.narrowband.search.merge import next_merge
from jpotdce.inference.narrowband.search.module_b import Beliefs, infer_beliefs
from jpotdce.inference.narrowband.search.result import SearchResult, result_of
from jpotdce.inference.narrowband.search.support_update import revised

_UNFITTED = -np.inf
# Bounds the time of a search that does not settle.
_MAX_ROUNDS = 40
# Rounds end after this many in which the evidence has not risen...
_PATIENCE_ROUNDS = 3
# ...by this much.
_PROGRESS_NATS = 0.5
# While the support still changes, a fit stops this near to its best.
_ROUGH_NATS = 2.0
# A polished one stops this near, which is within a standard deviation.
_FINE_NATS = 0.3
# Scatterers that had passed for noise must together gain this much evidence.
_HIDDEN_NATS = 3.0
# The attempt is given up once it has lost this much.
_ABANDON_NATS = 25.0
# So many are tried...
_FEWEST_HIDDEN = 4
# ...or on a long array up to so many...
_MOST_HIDDEN = 12
# ...one more for so many antennas.
_ANTENNAS_TO_A_HIDDEN = 16


class Candidate(NamedTuple):
    """A fit, and its log evidence where Python can read it."""

    fit: Handle[JointFit]
    evidence: float


class TurboSearch:
    """Finds the most probable support, beginning with the points `start`. The result is `best`."""

    def __init__(self, frame: Frame, start: Points, polished: bool) -> None:
        """Run the search. Unless `polished`, positions are left a little off their best."""
        self._frame, self._nats = frame, _FINE_NATS if polished else _ROUGH_NATS
        self.context, empty = begin(frame)
        self.best = Candidate(empty, _UNFITTED)
        self._believed: tuple[Handle[JointFit], Handle[Beliefs]] | None = None
        if len(start[0]):
            self.best = self._refined(start, self.best, _ROUGH_NATS, trust_noise=True)
            if frame.may_move:
                self._try_motion(start)
        self._run_rounds(trust_noise=True)
        again = self._merge_neighbours() or len(suspects(self.context, self.best.fit))
        for _ in range(_MAX_ROUNDS):
            if not again:
                break
            before = self.best.evidence
            self._run_rounds(trust_noise=False)
            again = self._merge_neighbours() or self._find_hidden()
            # Else the rounds may split what was merged, and it is merged again, over and over.
            again &= self.best.evidence > before + _PROGRESS_NATS

    def result(self) -> SearchResult:
        fit = self.best.fit
        return SearchResult._make(result_of(self.context, fit, self._beliefs(fit)))

    def candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what a tracker is told of the best fit, as in `candidates_of`."""
        return candidates_of(self.context, self.best.fit, self._beliefs(self.best.fit))

    def _refined(
        self, draft: Points, after: Candidate, nats: float, trust_noise: bool = False
    ) -> Candidate:
        """Fit a draft to within `nats` of its best, starting from the noise of the fit `after`."""
        return Candidate(*refine(self.context, *draft, after.fit, nats, trust_noise))

    def _beliefs(self, fit: Handle[JointFit]) -> Handle[Beliefs]:
        """Return module B's posterior for a fit. The last is kept, for the result to use."""
        if self._believed is None or self._believed[0] is not fit:
            self._believed = fit, infer_beliefs(self.context, fit)
        return self._believed[1]

    def _try_motion(self, start: Points) -> None:
        """Fit the start with a gain for each pilot, then with the motion that those gains show."""
        free = self._refined(
            (freed(self.context, start[0]), start[1]), self.best, _ROUGH_NATS, True
        )
        moving = self._refined(in_motion(self.context, free.fit), free, _ROUGH_NATS, True)
        if moving.evidence > self.best.evidence:
            self.best = moving

    def _run_rounds(self, trust_noise: bool) -> None:
        """Alternate revising the support and refining the fit, while the evidence rises."""
        latest, stalled = self.best, 0
        for _ in range(_MAX_ROUNDS):
            changed, draft = revised(self.context, latest.fit, self._beliefs(latest.fit))
            if not changed:
                break
            latest, stalled = self._refined(draft, latest, _ROUGH_NATS, trust_noise), stalled + 1
            if latest.evidence > self.best.evidence + _PROGRESS_NATS:
                self.best, stalled = latest, 0
            if stalled == _PATIENCE_ROUNDS:
                break
        kept = latest if latest.evidence > self.best.evidence else self.best
        if changed or self._nats < _ROUGH_NATS or kept.evidence == _UNFITTED:
            kept = self._refined(relearnt(self.context, kept.fit), kept, self._nats)
        self.best = kept

    def _merge_neighbours(self) -> bool:
        """Try close points as one. Say whether that made a curved wave, which alters much."""
        curved, (k, draft) = False, next_merge(self.best.fit, 0)
        while k >= 0:
            merged, onward = self._refined(draft, self.best, self._nats), k + 1
            if merged.evidence > self.best.evidence:
                self.best, onward = merged, max(k - 1, 0)
                curved |= draft[0][k, CURVATURE] > 0
            k, draft = next_merge(self.best.fit, onward)
        return curved

    def _find_hidden(self) -> bool:
        """Add points at a channel's peaks, however low, and say whether the evidence rose.

        Where the noise is learnt, many equal scatterers pass for it until most are fitted.
        """
        tries = min(
            _FEWEST_HIDDEN + self._frame.data.live.size // _ANTENNAS_TO_A_HIDDEN, _MOST_HIDDEN
        )
        for channel in suspects(self.context, self.best.fit):
            trial = self.best
            for _ in range(tries):
                has_room, draft = hidden_peak(
                    self.context, trial.fit, self._beliefs(trial.fit), channel
                )
                if not has_room or trial.evidence < self.best.evidence - _ABANDON_NATS:
                    break
                trial = self._refined(draft, trial, _ROUGH_NATS)
                if trial.evidence > self.best.evidence + _HIDDEN_NATS:
                    self.best = trial
                    return True
        return False
