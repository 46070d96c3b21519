"""Files that cannot be one array's are refused, or warned of."""

import json
import warnings

import numpy as np
import pytest

from jpotdce import InputError, read_capture


def opened(folder, *captures, **options):
    """Write a SigMF recording for each list of captures, and read them as one array."""
    for number, each in enumerate(captures):
        np.ones(1000, "<c8").tofile(folder / f"rx{number}.sigmf-data")
        meta = {"global": {"core:datatype": "cf32_le"}, "captures": each}
        (folder / f"rx{number}.sigmf-meta").write_text(json.dumps(meta))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        capture = read_capture(list(folder.glob("*-meta")), **options)
    return capture, " ".join(str(each.message) for each in caught)


def at(start, **keys):
    return {f"core:{key}": value for key, value in ({"sample_start": start} | keys).items()}


def test_two_carriers_are_refused_unless_the_channels_of_one_are_picked(tmp_path):
    low, high = [at(0, frequency=900e6)], [at(0, frequency=2.4e9)]
    with pytest.raises(InputError, match=r"different carriers.*rx1 has 2\.4e\+09"):
        opened(tmp_path, low, high)
    capture, said = opened(tmp_path, low, high, [at(0, frequency=2.4e9 + 1)], channels=[1, 2])
    assert capture.carrier_hz == 2.4e9 and not said


GAP = [at(0, global_index=50), at(400, global_index=470)]


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (GAP[:1], GAP, "rx1 has a gap of 20 samples at sample 400"),
        ([at(0)], [at(0), at(400, global_index=420)], "rx1 has a gap of 20"),
        (GAP[:1], [at(0, global_index=57)], "rx1 starts 7 samples after rx0"),
        (
            [at(0, datetime="2024-05-01T10:01:00.123456789Z")],
            [at(0, datetime="2024-05-01T10:00:00Z")],
            "rx0 starts 60 s after rx1",
        ),
        (
            [at(0, frequency=9e8)],
            [at(0, frequency=9e8), at(600, frequency=8e8)],
            "at sample 600 the files' carriers differ",
        ),
    ],
)
def test_files_that_are_out_of_step_are_named(tmp_path, first, second, cause):
    assert cause in opened(tmp_path, first, second)[1]


def test_a_shared_gap_and_a_stamp_that_shows_none_do_no_harm(tmp_path):
    assert not opened(tmp_path, GAP, [*GAP, at(700, global_index=770, datetime=3)])[1]
