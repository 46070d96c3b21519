"""Link budgets, the radios' analogue faults, walls and interferers, against their closed forms."""

import numpy as np
import pytest
from scipy import signal

from jpotdce import FrameLayout, LinearArray
from jpotdce.emulator.emulated_array import EmulatedArray
from jpotdce.emulator.scene_file import parse_setting

CARRIER_HZ, RATE_HZ = 2.45e9, 1e6
WAVELENGTH = 299_792_458.0 / CARRIER_HZ
LAYOUT = FrameLayout(RATE_HZ, 1, carrier_hz=CARRIER_HZ)
# In watts and plain ratios: 10 mW, 5 dBi, a noise figure of 7 dB, and full scale at 10 uW.
POWER, GAIN, NOISE, FULL_SCALE = 0.01, 10**0.5, 1.380649e-23 * 290 * RATE_HZ * 10**0.7, 1e-5


def emulate(budget=None, antennas=2, **document):
    document = {"link_budget": budget or {}} | document
    return EmulatedArray(parse_setting(document, LinearArray(antennas), 1, 0), LAYOUT, 0)


def hear(array, sent, start=1000):
    """Send from channel 0, and return what arrives, scaled so that its square is in watts."""
    antennas = array.hardware.elements.shape[0]
    array.transmit(start, np.outer(sent, np.eye(antennas)[0]))
    out = np.empty((max(start - array.now, len(sent)), antennas), np.complex64)
    array.receive(out, start)
    array.receive(out, start + len(sent))
    return out[100 : len(sent) - 100] * np.sqrt(FULL_SCALE)


def watts(heard):
    return np.mean(abs(heard) ** 2)


@pytest.mark.parametrize("range_m", [5.0, 20.0])
def test_an_echo_follows_the_radar_equation_over_thermal_noise(range_m):
    array = emulate(target=[{"angle_deg": 10, "range_m": range_m, "rcs_dbsm": 10}])
    echo = POWER * GAIN**2 * WAVELENGTH**2 * 10 / ((4 * np.pi) ** 3 * range_m**4)
    assert watts(hear(array, np.ones(2000))) / echo == pytest.approx(1, abs=0.01)
    assert watts(hear(array, np.zeros(9000), 4000)) / NOISE == pytest.approx(1, abs=0.04)
    assert array.snr_db == pytest.approx(10 * np.log10(echo / NOISE * 32), abs=0.05)


def test_a_path_follows_friis_over_its_whole_length_and_the_leak_its_isolation():
    array = emulate(path=[{"angle_deg": 0, "range_m": 20, "delay_s": 10 / 299_792_458.0}])
    heard = hear(array, np.zeros(232), LAYOUT.uplink_start - 100)
    friis = 1e-4 * GAIN * (WAVELENGTH / (4 * np.pi * 30)) ** 2
    assert watts(heard) / friis == pytest.approx(1, abs=0.05)
    leak = watts(hear(emulate({"isolation_db": 50}, 256), np.ones(300)))
    assert leak / (POWER * 1e-5) == pytest.approx(1, abs=0.2)


def test_a_wall_mirrors_the_array_only_where_it_faces_it():
    smooth = {"roughness_db": -200, "reflection_db": -6}
    facing, aside = (
        watts(hear(emulate(wall=[smooth | {"ends_m": [[20, y], [20, 9]]}]), np.ones(2000)))
        for y in (-5, 2)
    )
    image = POWER * GAIN**2 * (WAVELENGTH / (4 * np.pi * 40)) ** 2 * 10**-0.6
    assert facing / image == pytest.approx(1, abs=0.01) and aside < 1.1 * NOISE
    assert watts(hear(emulate(wall=[{"ends_m": [[20, 2], [20, 9]]}]), np.ones(2000))) > 3 * NOISE


@pytest.mark.parametrize("shared", [True, False])
def test_phase_noise_has_its_power_and_bandwidth_on_both_sides(shared):
    faults = {"phase_noise_deg": 2, "phase_noise_hz": 10e3, "shared_oscillators": shared}
    heard = hear(emulate({"isolation_db": 40}, impairments=faults), np.ones(100_000))
    phases = np.angle(heard / heard.mean(axis=0), deg=True)
    assert phases.std(axis=0) == pytest.approx([2 * 2**0.5] * 2, rel=0.06)
    hertz, density = signal.welch(phases[:, 0], RATE_HZ, nperseg=1000, detrend=False)
    flattened = density * (1 + (hertz / 10e3) ** 2)
    assert flattened[1:10].mean() == pytest.approx(flattened[40:100].mean(), rel=0.15)
    assert np.corrcoef(phases.T)[0, 1] == pytest.approx(1 if shared else 0.5, abs=0.05)


def test_compression_and_the_image_are_as_stated():
    array = emulate({"isolation_db": 40}, impairments={"compression_db": 1})
    full, faint = watts(hear(array, np.ones(999))), watts(hear(array, np.full(999, 0.03), 3000))
    assert 10 * np.log10(full / faint * 0.03**2) == pytest.approx(-1, abs=0.02)
    array = emulate({"isolation_db": 45}, 64, impairments={"iq_image_db": -40})
    lines = np.fft.fft(hear(array, np.exp(0.2j * np.pi * np.arange(1200))), axis=0)
    assert np.mean(abs(lines[-100] / lines[100]) ** 2) == pytest.approx(2e-4, rel=0.25)


def test_chains_drift_apart_smoothly_by_their_stated_spread():
    array = emulate({"isolation_db": 45}, 128, impairments={"drift_deg": 5, "drift_s": 0.01})
    start, soon, late = (
        hear(array, np.ones(300), first).mean(axis=0) for first in (1000, 2000, 60_000)
    )
    assert np.angle(soon / start, deg=True).std() == pytest.approx(5 * 0.1 / 2**0.5, rel=0.25)
    assert np.angle(late / start, deg=True).std() == pytest.approx(5, rel=0.25)


def test_an_interferer_has_its_duty_its_direction_and_its_share_of_the_band():
    source = {"angle_deg": 30, "range_m": 50, "power_dbm": 20, "duty": 0.2, "packet_s": 100e-6}
    heard = hear(emulate(interferer=[source]), np.zeros(200_200))
    packets = np.mean(abs(heard.reshape(-1, 200)) ** 2, axis=1)
    busy = packets > 10 * NOISE
    in_band = 0.1 * GAIN * (WAVELENGTH / (4 * np.pi * 50)) ** 2 / 20
    assert busy.mean() == pytest.approx(0.2, abs=0.03)
    assert packets[busy].mean() / in_band == pytest.approx(1, abs=0.05)
    assert np.angle(np.vdot(*heard.T.copy()), deg=True) == pytest.approx(-90, abs=1)
