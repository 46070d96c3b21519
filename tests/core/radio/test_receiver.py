"""The receiver on streams that are written out here: reports, clipping and sizes."""

import numpy as np
import pytest

from jpotdce import FrameLayout, InputError
from jpotdce.calibration.corrections import Corrections
from jpotdce.calibration.file import calibration_for
from jpotdce.link.messages import heard_message
from jpotdce.link.wire import decode, encode
from jpotdce.radio.limits import check_size
from jpotdce.radio.receiver import Receiver
from jpotdce.radio.schedule import Burst
from jpotdce.radio.windows import WindowCutter
from support import gaussian

LAYOUT = FrameLayout(frame_rate_hz=100)
FRAME, SECOND = LAYOUT.frame_samples, LAYOUT.designed_start


def hear(reports, layout=LAYOUT, antennas=4, spoil=lambda stream: None):
    """Return Stage 2 of a frame for each list of `(time in the frame, sent, channel)`."""
    receiver, heard = Receiver(layout, Corrections(calibration_for(None, antennas))), []
    stream = 1e-3 * gaussian(np.random.default_rng(0), layout.frame_samples, antennas)
    spoil(stream)
    for frame, said in enumerate([*reports, [], []]):
        start = frame * layout.frame_samples
        for kind, count in (("search", layout.search_pilots), ("designed", layout.designed_pilots)):
            heard += receiver.announce(Burst(frame, start, kind, np.ones((count, antennas))))
        for time, sent, channel in said:
            heard += receiver.report(start + time, sent, channel)
        heard += receiver.feed(start, stream.astype(np.complex64))
    return [each for each in heard if each.stage == 2][: len(reports)]


def acknowledged(*channels, times=(32, SECOND + 32)):
    return [(time, True, channel) for time in times for channel in channels]


@pytest.mark.parametrize(
    "bad_frame",
    [
        [*acknowledged(0), (5, False, 1), *acknowledged(1, times=[SECOND + 32])],
        [*acknowledged(0), *acknowledged(1, times=[32])],
        [(SECOND + packet, False, channel) for packet in range(100) for channel in (0, 1)],
        [*acknowledged(0, 1), (SECOND + 3, False, 0)],
    ],
    ids=["late on one device", "one never confirms", "a flood of errors", "two sinks, one late"],
)
def test_a_burst_must_go_out_on_every_channel(bad_frame):
    good = acknowledged(0, 1)
    faults = [each.fault for each in hear([good, bad_frame, bad_frame, good])]
    assert faults == ["", "burst too late", "burst too late", ""]


def test_stage_one_does_not_wait_for_a_sleeping_sink_but_stage_two_does():
    receiver = Receiver(LAYOUT, Corrections(calibration_for(None, 4)))
    stream = gaussian(np.random.default_rng(0), FRAME, 4).astype(np.complex64)
    for kind in ("search", "designed"):
        assert not list(receiver.announce(Burst(0, FRAME, kind, np.ones((1, 4)))))
    assert not list(receiver.report(SECOND + 32, True))
    assert [(each.stage, each.fault) for each in receiver.feed(FRAME, stream)] == [(1, "")]
    assert [each.fault for each in receiver.report(FRAME + SECOND + 32, True)] == ["burst too late"]


def test_a_radio_that_is_always_late_is_not_taken_for_one_that_never_reports():
    late = [(900, False, 0), (FRAME - 1, False, 0)]
    assert [each.fault for each in hear([late] * 3)] == ["burst too late"] * 3
    assert [each.fault for each in hear([[]] * 3)] == [""] * 3


@pytest.mark.parametrize("where", [10, 60, 400, SECOND + 10, SECOND + 70])
@pytest.mark.parametrize("value", [1, -1j])
def test_clipping_is_found_wherever_the_echo_lies(where, value):
    def clip(stream):
        stream[where, 2] = value

    assert hear([[]], spoil=clip)[0].clipped and not hear([[]])[0].clipped


def test_the_largest_frame_that_is_allowed_fits_in_a_message():
    layout = FrameLayout(10e6, 25, 7, 7, subcarriers=1024)
    check_size(layout, 64)
    message = heard_message(
        hear([[]], FrameLayout(1e6, 20, 7, 7, subcarriers=1024), 64)[0], layout, 0.5
    )
    assert decode(encode(message)).arrays["echoes"].shape == (14, 1024, 64)
    with pytest.raises(InputError, match="the limit is 1,000,000"):
        check_size(layout, 66)
    with pytest.raises(InputError, match="burst_per_pilot"):
        check_size(FrameLayout(1e8, 10, 8, 8, pilot_interval_s=1e-3), 64)


@pytest.mark.parametrize("pilots", [2, 4])
def test_an_overflow_between_two_pilots_is_told_from_a_stream_of_slots(pilots):
    layout = FrameLayout(1e6, 50, pilots, pilots, subcarriers=8, pilot_interval_s=1e-3)
    frame, stream = layout.frame_samples, np.ones((layout.frame_samples, 2), np.complex64)

    def whole_windows(*runs_of_each_frame):
        cutter = WindowCutter(layout, 0)
        return [
            window.samples is not None
            for number, runs in enumerate(runs_of_each_frame)
            for start, length in runs
            for window in cutter.feed(number * frame + start, stream[:length])
        ]

    unbroken, broken = [(0, frame)], [(0, 600), (700, frame - 700)]
    assert whole_windows(unbroken, broken, unbroken) == [True, True, False, True, True, True]
    assert whole_windows(layout.slots(), layout.slots(300)) == [True] * 4
