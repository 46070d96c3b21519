"""Measuring a calibration, on channels that are written out here from places in metres."""

from types import SimpleNamespace

import numpy as np
import pytest

from jpotdce import Calibration, FrameLayout, LinearArray
from jpotdce.calibration.averaging import averaged
from jpotdce.calibration.measuring import Measurement, Reflector, Sounding
from support import FIXTURES, gaussian

LIGHT, CARRIER_HZ = 299_792_458.0, 5.9e9
WIDE = FrameLayout(50e6, 25, 16, carrier_hz=CARRIER_HZ, subcarriers=32)
NARROW = FrameLayout(search_pilots=16, carrier_hz=CARRIER_HZ)


def scene(layout, place=None):
    """A perfect array of 16 with a leak, and 4 square metres at x + jy. One at 1 m would give 9."""
    hertz = CARRIER_HZ + (np.zeros(1) if layout.tones_hz is None else layout.tones_hz)
    channel = np.tile(gaussian(np.random.default_rng(0), 16, 16), (hertz.size, 1, 1))
    if place is not None:
        lengths = abs(place - 1j * (7.5 - np.arange(16)) * LIGHT / CARRIER_HZ / 2)
        waves = np.exp(-2j * np.pi * np.outer(hertz, lengths) / LIGHT) / lengths
        channel = channel + 9 * 2 * waves[:, :, None] * waves[:, None]
    sounding = Sounding(channel, 1e-8, False, False)
    return SimpleNamespace(
        array=LinearArray(16), layout=layout, first_delay=0, sound=lambda _: sounding
    )


@pytest.mark.parametrize(("layout", "told_m"), [(NARROW, 6), (WIDE, 6), (WIDE, None)])
def test_a_near_reflector_leaves_a_perfect_array_perfect(layout, told_m):
    """Taken as plane, its wavefront would be stored as 21 degrees of error."""
    scenes = [scene(layout, place) for place in (None, 6, 6 * np.exp(0.4j))]
    measurement = Measurement(*scenes[:2], Reflector(0, told_m, 10 * np.log10(4)))
    measured = measurement.result(scenes[2], np.degrees(0.4))
    for gains in (measured.calibration.rx_gains, measured.calibration.tx_gains):
        assert np.allclose(gains, 1, atol=0.01)
    assert measured.check_deg == pytest.approx(np.degrees(0.4), abs=0.1)
    assert measured.calibration.unit_echo == pytest.approx(9, rel=0.02)


def test_with_no_range_a_narrowband_calibration_says_how_far_its_reflector_had_to_be():
    measured = Measurement(scene(NARROW), scene(NARROW, 6), Reflector()).result()
    assert "beyond 129 m" in " ".join(measured.lines(None))
    assert np.ptp(np.angle(measured.calibration.rx_gains, deg=True)) == pytest.approx(
        129 / 6, rel=0.02
    )


def test_packets_and_shared_phase_noise_are_kept_out_of_the_channel():
    """A common factor on each tone is the oscillators', and cannot be known."""
    rng = np.random.default_rng(0)
    sent, channel = np.exp(2j * np.pi * rng.random((80, 2))), 1e3 * gaussian(rng, 2, 16, 2)
    heard = np.tensordot(sent, channel, 1) * np.exp(0.03j * rng.standard_normal((80, 16, 1)))
    heard += gaussian(rng, *heard.shape)
    heard[::9] += 30 * gaussian(rng, *heard[::9].shape)

    def error(found):
        common = np.sum(found.conj() * channel, (0, 2)) / np.sum(abs(found) ** 2, (0, 2))
        return np.linalg.norm(found * common[:, None] - channel)

    plain = np.tensordot(np.linalg.pinv(sent), heard, 1)
    assert error(averaged(sent, heard, np.zeros((80, 2), bool))[0]) < error(plain) / 3


def test_a_version_three_file_opens_and_saves_whole(tmp_path):
    calibration = Calibration.load(FIXTURES / "v3" / "calibration.json")
    calibration.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (
        FIXTURES / "v3" / "calibration.json"
    ).read_text()
    assert calibration.unit_echo > 0
