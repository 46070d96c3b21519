"""Frame records as lines for people to read, and their running totals."""

import math
from collections import Counter
from typing import Any

from jpotdce.results.diagnosis import FitWatch
from jpotdce.results.record import STATUSES
from jpotdce.results.scoring import decibels

HEADING = "frame  pilots    targets  found  false  angle rmse  radar NMSE  uplink NMSE"


def frame_line(record: dict[str, Any]) -> str:
    start = f"{record['frame']:5}  "
    if record["status"] == "dropped":
        return f"{start}dropped: {record['reason']}"
    start += f"{record['pilots']:8}  {len(record['targets']):7}  "
    note = "  clipped" if record.get("clipped") else ""
    if "score" not in record:
        angles = " ".join(f"{target['angle_deg']:.1f}" for target in record["targets"])
        return f"{start}{f'at {angles} deg' if angles else ''}{note}"
    score, rmse_deg = record["score"], record["score"]["angle_rmse_deg"]
    found = f"{score['found']}/{len(record['truth']['targets_deg'])}"
    return (
        f"{start}{found:>5}  {score['false_alarms']:5}  "
        f"{_figure(rmse_deg, f'.{decimals_for(rmse_deg)}f', 'deg'):>10}  "
        f"{_figure(score['radar_nmse_db'], '.1f', 'dB'):>10}  "
        f"{_figure(score['uplink_nmse_db'], '.1f', 'dB'):>11}{note}"
    )


def decimals_for(spread: float | None, least: int = 2) -> int:
    """Return how many decimals it takes to show an error, and not a row of zeros."""
    return min(max(math.ceil(-math.log10(spread)), least), 6) if spread else least


def _figure(value: float | None, style: str, unit: str) -> str:
    return "-" if value is None else f"{value:{style}} {unit}"


class Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._nmse_sums = {"radar": 0.0, "uplink": 0.0}
        self._watch = FitWatch()

    @property
    def frames(self) -> int:
        return sum(self.counts[status] for status in STATUSES)

    def add(self, record: dict[str, Any]) -> str:
        """Count a frame. Return news of the model's fit, if this frame changed the verdict."""
        self.counts.update({record["status"]: 1, "clipped": int(record.get("clipped", False))})
        if score := record.get("score"):
            targets = len(record["truth"]["targets_deg"])
            self.counts.update(scored=1, targets=targets, found=score["found"])
            self.counts.update(false_alarms=score["false_alarms"])
            for channel in self._nmse_sums:
                if (nmse_db := score[f"{channel}_nmse_db"]) is not None:
                    self._nmse_sums[channel] += 10 ** (nmse_db / 10)
                    self.counts[channel] += 1
        changed = self._watch.add(record)
        self.counts["misfit"] += bool(self._watch.warning)
        return (self._watch.warning or "The model fits again.") if changed else ""

    def nmse_db(self, channel: str) -> float | None:
        frames = self.counts[channel]
        return decibels(self._nmse_sums[channel] / frames) if frames else None

    def summary(self) -> str:
        counts = self.counts
        text = f"{self.frames} frames: {counts['done']} done with designed pilots, "
        text += f"{counts['late']} late, {counts['dropped']} dropped."
        if counts["clipped"]:
            text += f" The ADC clipped in {counts['clipped']}."
        if counts["misfit"]:
            text += f" The model fitted badly in {counts['misfit']}."
        if counts["scored"]:
            share = counts["found"] / max(counts["targets"], 1)
            found = (
                f"Found {share:.1%} of {counts['targets']}"
                if counts["targets"]
                else "There were no"
            )
            text += (
                f"\n{found} targets, with "
                f"{counts['false_alarms'] / counts['scored']:.2f} false alarms a frame. "
                f"NMSE: radar {_figure(self.nmse_db('radar'), '.1f', 'dB')}, "
                f"uplink {_figure(self.nmse_db('uplink'), '.1f', 'dB')}."
            )
        return text
