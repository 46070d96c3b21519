"""The amplitudes at the ADC, whose full scale is one, of all that a scene holds."""

from typing import NamedTuple

import numpy as np

from jpotdce.checks import InputError
from jpotdce.emulator.budget import LinkBudget
from jpotdce.emulator.scene_file import SceneSetting
from jpotdce.model.frame import FrameLayout
from jpotdce.model.scene import SNR_RANGE_DB
from jpotdce.powers import amplitude_from_db, from_db, to_db

# With no ADC described, the noise is 60 dB under full scale, which leaves room for echoes.
_NOISE_RMS = 1e-3


class Levels(NamedTuple):
    noise: float  # the RMS of a sample
    echo: float  # of a target whose gain is one, when one antenna sends at full scale
    path: float  # of a path whose gain is one
    leak: float  # from one chain to one chain, in the mean
    snr_db: float  # of the targets' echoes together, at the start
    clips: bool  # whether the ADC limits samples to its full scale


def levels_of(setting: SceneSetting, layout: FrameLayout) -> Levels:
    """Return the amplitudes, from the scene's link budget or else from its SNR."""
    if setting.budget:
        return _by_budget(setting.budget, setting, layout)
    faults, noise_gain = setting.impairments, layout.waveform.noise_gain
    echo_power = from_db(setting.snr_db) * noise_gain
    leak_power = 0.0 if faults.leakage_db is None else echo_power * from_db(faults.leakage_db)
    noise, clips = _NOISE_RMS, bool(setting.usrp)
    if faults.adc_headroom_db is not None:
        noise = amplitude_from_db(-faults.adc_headroom_db) / np.sqrt(1 + echo_power + leak_power)
        clips = True
    echo = noise * np.sqrt(echo_power)
    return Levels(noise, echo, echo, noise * np.sqrt(leak_power), setting.snr_db, clips)


def _by_budget(budget: LinkBudget, setting: SceneSetting, layout: FrameLayout) -> Levels:
    """Return the amplitudes from the radar equation, Friis's equation and the thermal noise."""

    def amplitude(dbm: float) -> float:
        return float(amplitude_from_db(dbm - budget.full_scale_dbm))

    carrier_hz = layout.carrier_hz or setting.carrier_hz
    if not carrier_hz:
        raise InputError("a [link_budget] needs a carrier_hz")
    noise = amplitude(budget.noise_dbm(layout.sample_rate_hz))
    echo = amplitude(budget.echo_dbm(carrier_hz))
    path = amplitude(budget.received_dbm(budget.user_power_dbm, carrier_hz))
    isolation_db = np.inf if budget.isolation_db is None else budget.isolation_db
    leak = amplitude(budget.transmit_power_dbm - isolation_db)
    ratio = setting.scene.echo_power() * (echo / noise) ** 2 / layout.waveform.noise_gain
    snr_db = float(np.clip(to_db(ratio or 1), *SNR_RANGE_DB))
    return Levels(noise, echo, path, leak, snr_db, True)
