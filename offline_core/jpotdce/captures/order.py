"""The order of files, which is the order of the antennas."""

import re
from typing import TypeVar

Name = TypeVar("Name")


def natural(name: object) -> list:
    """Return a key that sorts rx2 before rx10. Words and numbers alternate in it."""
    parts = re.split(r"(\d+)", str(name))
    return [int(part) if place % 2 else part.lower() for place, part in enumerate(parts)]


def differ_in_a_number(names: list) -> bool:
    """Say whether these names are alike but for one number, as rx0.dat and rx1.dat are."""
    keys = [natural(name) for name in names]
    differing = [place for place, parts in enumerate(zip(*keys)) if len(set(parts)) > 1]
    return len(set(map(len, keys))) == 1 and len(differing) == 1 and differing[0] % 2 == 1


def in_order(names: list[Name]) -> list[Name]:
    """Sort names that differ only in a number, as a shell puts rx10 before rx2. Leave others."""
    return sorted(names, key=natural) if differ_in_a_number(names) else names
