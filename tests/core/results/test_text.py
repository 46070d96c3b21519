"""The lines that the commands print above their frames."""

from jpotdce import FrameLayout, LinearArray
from jpotdce.results.resolution import resolution_text
from jpotdce.results.tally import Tally


def test_a_table_is_headed_once_and_by_what_it_lists():
    tally, frame = Tally(), {"frame": 0, "status": "done", "pilots": "fixed", "targets": []}
    dropped = frame | {"status": "dropped", "reason": "no worker"}
    lines = "\n".join(map(tally.line, [dropped, frame, dropped, frame])).splitlines()
    assert [line for line in lines if "pilots" in line] == ["frame  pilots    targets  places"]


def test_transmitters_that_take_turns_count_in_the_angles_resolution():
    layout, array = FrameLayout(50e6, subcarriers=64, carrier_hz=6e9), LinearArray(4)
    assert "28.6 degrees" in resolution_text(layout, array)
    assert "14.3 degrees" in resolution_text(layout, array, [0, 2])
