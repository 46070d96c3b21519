"""What each colour and symbol means, in every plot and table."""

import numpy as np

from jpotdce.study.style import BLACK, BLUE, GREEN, GREY, ORANGE, PINK, SKY, VERMILION
from jpotdce_apps.display.plotting import swatch
from jpotdce_apps.display.scatterers import KINDS

KIND_COLOURS = dict(zip(KINDS, (BLUE, GREEN, ORANGE)))
SYMBOLS = dict(zip(KINDS, ("t1", "d", "s")))
MOVING, STILL, CHOSEN = BLACK, GREY, VERMILION
STAGE_COLOURS = {1: SKY, 2: "#F5B800"}
USER_COLOURS = (ORANGE, PINK, SKY, "#7B3294", "#8C510A", "#999933")

# More users than this do not fit in a title line, and share one entry.
_USERS_IN_A_LEGEND = 4


def user_colour(user: int | None) -> str:
    return USER_COLOURS[(user or 0) % len(USER_COLOURS)]


def track_colours(states: np.ndarray, chosen: int | None = None) -> np.ndarray:
    return np.where(states["id"] == chosen, CHOSEN, np.where(states["still"], STILL, MOVING))


def users_legend(users: list[int], mark: str) -> str:
    if len(users) > _USERS_IN_A_LEGEND:
        return "".join(swatch(user_colour(user), "", "■") for user in users[:3]) + "users' paths"
    return "".join(swatch(user_colour(user), f"user {user}", mark) for user in users)
