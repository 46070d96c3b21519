"""Files of version 3 must open in every later release. Never regenerate these."""

import pytest
import sigmf

from jpotdce import Recording
from jpotdce.recordings.replay import Replay
from support import FIXTURES

TRACKED = FIXTURES / "v3" / "tracked"


def test_a_tracked_recording_is_tracked_again_unless_told_not_to():
    sigmf.fromfile(str(TRACKED)).validate()
    recording = Recording(TRACKED)
    replay = Replay(recording)
    for frame in recording:
        record = replay.result(frame).fields["record"]
        assert record["time_s"] == pytest.approx(frame.live["time_s"])
    (track,), (live,), (true,) = record["tracks"], frame.live["tracks"], frame.truth.objects
    for tracked in (track, live):
        state = [tracked[key] for key in ("x_m", "y_m", "vx_m_per_s", "vy_m_per_s")]
        assert state == pytest.approx(true[1:], abs=0.4)
    assert "tracks" not in Replay(recording, tracking=False).result(frame).fields["record"]
