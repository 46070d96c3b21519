"""The `jpotdce` command and the live display. Only `display_for` is public."""

from typing import Any

__version__ = "0.4.0"
__all__ = ["display_for"]


def display_for(sink: Any) -> Any:
    """Return a Qt widget that shows what reaches a `display_sink` or `direction_display` block.

    Make it once a QApplication exists, and add it to a layout or show it. It redraws on a timer.
    """
    if hasattr(sink, "_take_bearings"):
        from jpotdce_apps.directions.window import BearingWindow

        return BearingWindow(sink)
    from jpotdce_apps.display.sources import SinkSource
    from jpotdce_apps.display.window import DisplayWindow

    return DisplayWindow(SinkSource(sink))
