"""Who takes part in a study: a scheme, perhaps with other pilots in either stage."""

import re
from typing import NamedTuple

from jpotdce.checks import InputError, one_of
from jpotdce.scheme import checked_designer, checked_scheme

# Each is made by the scheme that is named beside it.
SEARCHES = {"chirp": "default", "random": "jdrp"}
# These solve the paper's problem for the true scene, with the solver that is named beside each.
GENIES = {"genie": "mm", "genie-direct": "direct"}


class Contender(NamedTuple):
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
