"""Files of version 4 must open in every later release. Never regenerate these."""

import sigmf

from jpotdce import LinearArray, Recording
from jpotdce.emulator.scene_file import load_setting
from jpotdce.emulator.user_radio import UserRadio
from jpotdce.recordings.replay import Replay
from support import FIXTURES

V4 = FIXTURES / "v4"


def test_a_scene_gives_its_user_a_radio():
    setting = load_setting(V4 / "handset.toml", LinearArray(2), 1, 0)
    assert setting.user_radios == (UserRadio(0, -9, 0.02, -3.5, 80, 35),)


def test_a_replay_says_as_the_live_run_did_when_the_user_was_heard():
    sigmf.fromfile(str(V4 / "handset")).validate()
    recording = Recording(V4 / "handset")
    replay, said = Replay(recording), []
    for frame in recording:
        record = replay.result(frame).fields["record"]
        assert record["users"] == frame.live["users"]
        assert record.get("warning") == frame.live.get("warning")
        said += record["users"]
    assert (said[0], said[-1]) == ("not heard", "heard") and record["data"][0]["errors"] == 0
