"""The names of a study's schemes, which may replace the pilots of either stage."""

import re
from typing import NamedTuple

from jpotdce.checks import InputError, one_of
from jpotdce.scheme import checked_designer, checked_scheme

# Each kind of search pilot, and the scheme that makes it.
SEARCHES = {"chirp": "default", "random": "jdrp"}
# Designers that are given the true scene, and the solver of the paper's problem that each uses.
GENIES = {"genie": "mm", "genie-direct": "direct"}


class Contender(NamedTuple):
    """A scheme, with any designer and search pilots that replace its own."""

    scheme: str
    designer: str | None
    search: str | None


def contender(name: str) -> Contender:
    """Read `SCHEME[+DESIGNER][@SEARCH]`, such as `jdrp+shaped@chirp`."""
    if name == "genie":
        return Contender("jpotdce", "genie", None)
    parts = re.fullmatch(r"([^+@]+)(?:\+([^+@]+))?(?:@([^+@]+))?", name)
    if parts is None:
        raise InputError(
            f"{name!r} is not of the form SCHEME, SCHEME+DESIGNER or SCHEME+DESIGNER@SEARCH"
        )
    scheme, designer, search = parts.groups()
    return Contender(
        checked_scheme(scheme),
        designer if designer in GENIES else checked_designer(designer),
        search and one_of("search", search, SEARCHES),
    )
