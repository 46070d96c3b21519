"""A user's station against an air that is written out here, from the clocks' definitions."""

from dataclasses import replace

import numpy as np
import pytest

from jpotdce import FrameLayout, InputError
from jpotdce.radio.downlink import DownlinkQueue, downlink_burst
from jpotdce.radio.transmit import downlink_bursts, uplink_burst
from jpotdce.radio.user.station import Downlink, Station, TimedBurst
from support import gaussian, phases

WIDE = FrameLayout(2e6, 40, 4, 4, 2, 2, carrier_hz=2.45e9, subcarriers=64, pilot_interval_s=5e-4)
WIDE = replace(WIDE, stage_gap_s=0.015, data_symbols=32, downlink_symbols=32)
LONE = replace(WIDE, search_pilots=1, designed_pilots=1, downlink_symbols=0, stage_gap_s=None)
CHIPS = FrameLayout(carrier_hz=9e8, data_symbols=32, downlink_symbols=32)
TONES = replace(CHIPS, sample_rate_hz=1e6, frame_rate_hz=40, ofdm=True, carrier_hz=2.45e9)
APART = np.arange(256)[:, None] / 256 - np.arange(-15, 17)
KERNELS = (np.sinc(APART) * np.cos(np.pi * APART / 32) ** 2).astype(np.complex64)


def between(samples, at):
    """Interpolate with a windowed sinc, at the nearest 256th of a sample."""
    near, step = np.divmod(np.rint(256 * at).astype(int), 256)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(samples, 256), 32)
    return np.einsum("nt,nt->n", around[(near + 241).clip(0, len(around) - 1)], KERNELS[step])


class Air:
    """The user's clock reads `ahead + (1 + ppm / 1e6) t` at the base station's sample `t`."""

    def __init__(self, layout, ppm, snr_db, loop=70, seed=0, ahead=12345.3, **options):
        self.layout, self.rate, self.ahead, self.loop = layout, 1 + ppm / 1e6, ahead, loop
        self.rng, self.level = np.random.default_rng(seed), 10 ** (snr_db / 20)
        self.turns = (1 - 1 / self.rate) * layout.carrier_hz / layout.sample_rate_hz
        self.up, self.down = (
            phases(self.rng, count) for count in (layout.data_per_frame, layout.downlink_per_frame)
        )
        self.station = Station(layout, lambda: self.up, **options)
        self.now, self.frame, self.arrivals, self.events = int(ahead) - 200, 0, [], []

    def send(self, start, burst):
        own = int(self.ahead + self.rate * start) + np.arange(-8, len(burst) + 8)
        heard = between(burst[:, 0], (own - self.ahead) / self.rate - start)
        self.arrivals.append((own[0], self.level * heard * np.exp(-2j * np.pi * self.turns * own)))

    def play(self, frames, stages=(0, 1), to=0):
        """Return the states at the ends of these frames."""
        layout, states = self.layout, []
        for _ in range(frames):
            start, self.frame = self.frame * layout.frame_samples, self.frame + 1
            for stage in stages:
                pilots = phases(self.rng, (layout.search_pilots, layout.designed_pilots)[stage], 1)
                for offset, burst in downlink_bursts(layout, pilots):
                    self.send(start + stage * layout.designed_start + offset, burst)
            if stages and layout.downlink_symbols:
                burst = downlink_burst(layout, np.ones((2, 1)), (to, self.down))
                self.send(start + layout.downlink_start, burst)
            for _ in range(4):
                self.hear(layout.frame_samples // 4)
            states.append(self.of(dict)[-1]["state"])
        return states

    def hear(self, count):
        samples = gaussian(self.rng, count)
        self.arrivals = [each for each in self.arrivals if each[0] + len(each[1]) > self.now]
        for first, heard in self.arrivals:
            low, high = max(first, self.now), min(first + len(heard), self.now + count)
            if low < high:
                samples[low - self.now : high - self.now] += heard[low - first : high - first]
        for event in self.station.feed(self.now, samples.astype(np.complex64)):
            self.events.append(event)
            if isinstance(event, TimedBurst) and self.loop is not None:
                self.arrivals.append((event.start + self.loop, 30 * event.samples))
        self.now += count

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def uplink_error(self, user=0):
        """Compare the last burst, as it reaches the base station, with one on its own clock."""
        layout, (start, burst) = self.layout, self.of(TimedBurst)[-1]
        wanted, leaves = uplink_burst(layout, user, self.up), start + (self.loop or 0)
        frame = round((leaves - self.ahead) / self.rate / layout.frame_samples - 0.1)
        wanted = wanted if layout.subcarriers else wanted[: 4 * layout.waveform.length]
        times = frame * layout.frame_samples + layout.uplink_start + np.arange(wanted.size)
        own = self.ahead + self.rate * times - leaves
        got = between(burst, own) * np.exp(2j * np.pi * self.turns * own)
        return 1 - abs(np.vdot(got, wanted)) / np.linalg.norm(got) / np.linalg.norm(wanted)


@pytest.mark.parametrize("layout", [WIDE, LONE, TONES, CHIPS])
@pytest.mark.parametrize("ppm", [-25, 3, 14])
def test_it_locks_and_its_bursts_arrive_on_the_base_stations_clock(layout, ppm):
    air = Air(layout, ppm, 25, seed=ppm + 25)
    assert air.play(12)[-4:] == ["locked"] * 4
    status = air.of(dict)[-1]
    assert status["clock_ppm"] == pytest.approx(ppm, abs=0.2)
    assert status["loop_delay_samples"] == pytest.approx(70, abs=0.1)
    assert air.uplink_error() < (0.2 if layout is CHIPS else 0.04)
    if layout.downlink_symbols:
        assert np.mean(np.abs(air.of(Downlink)[-1].symbols - air.down) ** 2) < 10**-2.2
        assert np.all(np.diff([each.frame for each in air.of(Downlink)]) == 1)
    if layout is WIDE:
        assert status["snr_db"] == pytest.approx(25, abs=1.5)


@pytest.mark.parametrize("seed", range(4))
def test_it_locks_within_five_frames_at_0_db(seed):
    ppm = np.random.default_rng(seed).uniform(-25, 25)
    air = Air(WIDE, ppm, 0, seed=seed, loop_delay_samples=70)
    assert air.play(5)[-1] == "locked"
    assert air.of(dict)[-1]["clock_ppm"] == pytest.approx(ppm, abs=0.3)


def test_it_is_silent_on_noise_and_on_one_stage_that_could_be_either():
    air = Air(replace(WIDE, downlink_symbols=0), 5, 20)
    assert set(air.play(5, ()) + air.play(8, (0,))) == {"searching"} and not air.of(TimedBurst)
    assert Air(WIDE, 5, 20).play(7, (0,))[-1] == "locked"  # the beacon tells them apart


def test_it_coasts_then_falls_silent_and_comes_back():
    air = Air(WIDE, -8, 15)
    air.play(7)
    assert air.play(6, ())[1:] == ["coasting"] * 2 + ["lost"] * 3
    sent = len(air.of(TimedBurst))
    air.play(3, ())
    assert len(air.of(TimedBurst)) == sent
    assert air.play(2)[-1] == "locked" and air.uplink_error() < 0.04


@pytest.mark.parametrize("jump", [7777.7, WIDE.pilot_interval, "user"])
def test_it_locks_again_after_either_side_restarts(jump):
    air = Air(WIDE, 11, 15)
    air.play(7)
    if jump == "user":
        air.ahead, air.now, air.arrivals, air.loop = air.ahead - 3e5, air.now - 300000, [], 90
    else:
        air.ahead += jump
    assert air.play(26 if jump == WIDE.pilot_interval else 9)[-1] == "locked"
    assert air.uplink_error() < 0.04


def test_lost_and_broken_samples_cost_no_lock():
    air = Air(WIDE, 2, 15, ahead=1.7e9 * 2e3)
    air.play(7)
    list(air.station.feed(air.now + 5000, np.full(3000, np.nan, np.complex64)))
    air.now += 8000
    assert air.play(3) == ["locked"] * 3 and air.uplink_error() < 0.04


def test_a_radio_that_cannot_hear_itself_sends_no_data_unless_told_its_delay():
    deaf, told = Air(WIDE, 2, 15, None), Air(WIDE, 2, 15, None, loop_delay_samples=0)
    assert deaf.play(8)[-1] == "measuring" and told.play(8)[-1] == "locked"
    assert max(burst.samples.size for burst in deaf.of(TimedBurst)) < 2 * WIDE.waveform.length
    assert told.uplink_error() < 0.04


def test_a_user_reads_only_its_own_downlink():
    air = Air(WIDE, 2, 15, user=1)
    air.play(7, to=0)
    assert not air.of(Downlink)
    air.play(3, to=1)
    assert len(air.of(Downlink)) >= 2 and air.uplink_error(1) < 0.04


def test_users_take_turns_and_packets_stay_whole():
    queue, room = DownlinkQueue(WIDE), WIDE.downlink_per_frame
    for user, value, count in ((0, 1, room - 5), (0, 2, 6), (0, 3, 4), (1, 4, room + 1)):
        queue.add(user, np.full(count, value))
    frames = list(iter(queue.next_frame, None))
    assert [(user, data.real.sum()) for user, data in frames] == [
        *((0, room - 5), (1, 4 * room), (0, 24), (1, 4))
    ]
    for user, symbols in ((2, [1]), (0, [np.nan]), (0, np.ones(257 * room))):
        with pytest.raises(InputError):
            queue.add(user, symbols)


def test_the_downlink_keeps_within_the_amplitude_limit_and_is_hardly_distorted():
    data = 0, phases(np.random.default_rng(0), WIDE.downlink_per_frame)
    free, held = (downlink_burst(WIDE, np.full((2, 4), 0.5), data, limit) for limit in (9, 1))
    assert np.abs(free).max() > 1.2 and np.abs(held).max() <= 1 + 1e-6
    free, held = free[WIDE.waveform.length :], held[WIDE.waveform.length :]
    assert abs(np.vdot(free, held)) > 0.9995 * np.linalg.norm(free) * np.linalg.norm(held)
