"""The tables that cross the wire keep their columns where earlier releases expect them."""

from dataclasses import dataclass

import numpy as np
import pytest

from jpotdce.model.columns import rows_as
from jpotdce.model.prior import Prior
from jpotdce.tracking.scan import DETECTION_TABLE


def test_a_priors_columns_lie_where_the_format_has_them():
    row = [7.5, 0.25, *range(2, 16), -1, 1, 2.5, 19]
    prior = Prior.from_table(np.array([row], float))
    assert (prior.time_s, len(prior)) == (7.5, 1)
    assert {name: column[0].tolist() for name, column in prior.columns.items()} == {
        "probability": 0.25,
        "places": [2, 3, 4],
        "covariances": [[5, 6, 7], [8, 9, 10], [11, 12, 13]],
        "power": 14,
        "snr_db": 15,
        "user": -1,
        "still": True,
        "scatterers": 2.5,
        "track": 19,
    }
    assert [each.dtype.kind for each in (prior.user, prior.still, prior.track)] == ["i", "b", "i"]
    assert prior.table().tolist() == [row]


def test_a_scans_columns_lie_where_the_format_has_them():
    columns = {"variance": [(7, 8, 9)], "place": [(4, 5, 6)], "power": 3, "snr": 2}
    assert DETECTION_TABLE.pack(1, user=0, probability=1, **columns).tolist() == [list(range(10))]
    assert DETECTION_TABLE.pack(0).shape == (0, 10)


def test_rows_take_their_fields_by_name():
    @dataclass
    class Row:
        first: int
        second: int = 5
        third: int = 6

    assert rows_as(Row, {"third": [3, 4], "first": [1, 2]}) == [Row(1, 5, 3), Row(2, 5, 4)]
    for wrong in ({"third": [3]}, {"first": [1], "fourth": [2]}):
        with pytest.raises(TypeError):
            rows_as(Row, wrong)
