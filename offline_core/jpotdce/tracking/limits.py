"""What a user expects of the objects: how large and how fast they may be."""

from jpotdce.checks import InputError, positive_number

# By name, those limits that were given.
Limits = dict[str, float]

NAMES = "largest_object_m", "top_speed_m_per_s"
# In metres, or metres a second: from an insect to a spacecraft.
_LEAST_LIMIT = 1e-2
_MOST_LIMIT = 1e4


def checked_limits(largest_object_m: object = None, top_speed_m_per_s: object = None) -> Limits:
    """Check a user's limits, and return by name those that are not None."""
    given = zip(NAMES, (largest_object_m, top_speed_m_per_s), strict=True)
    limits = {
        name: float(positive_number(name, value)) for name, value in given if value is not None
    }
    for name, value in limits.items():
        if not _LEAST_LIMIT <= value <= _MOST_LIMIT:
            raise InputError(
                f"{name} must lie between {_LEAST_LIMIT:g} and {_MOST_LIMIT:g}, not {value:g}"
            )
    return limits
