"""Frame records as lines for people to read, and their running totals."""

import math
from collections import Counter, defaultdict
from typing import Any

from jpotdce.health.watch import FitWatch
from jpotdce.powers import from_db
from jpotdce.results.bench import bench_lines
from jpotdce.results.record import STATUSES
from jpotdce.results.scoring import decibels
from jpotdce.results.track_score import TrackScore

_FIRST_COLUMNS = "frame  pilots    targets"
HEADING = f"{_FIRST_COLUMNS}  found  false  angle rmse  radar NMSE  uplink NMSE"
# The downlink's SNRs, and the beam of each.
DOWNLINK_SNRS = {
    "snr_db": "our beam",
    "omni_snr_db": "an omnidirectional pilot's",
    "ideal_snr_db": "one that knows the channel",
}
# The SNRs of a user's data, and what it was combined with for each.
DATA_SNRS = {
    "snr_db": "our estimate",
    "least_squares_snr_db": "least squares",
    "ideal_snr_db": "the true channel",
}
# The radio's levels are shown again after so many frames' lines, which is about a screenful.
_LINES_A_BENCH = 20
# More decimals than this would not fit a column.
_MOST_DECIMALS = 6
_ANGLES_ONLY = (
    "The scene has ranges, but this frame is narrowband and measures only angles. "
    "Range and speed need subcarriers."
)
# A wideband frame's errors: key, heading and unit.
_RANGE_COLUMNS = (
    ("range_rmse_m", "range rmse", "m"),
    ("range_rate_rmse_m_per_s", "speed rmse", "m/s"),
)


def frame_line(record: dict[str, Any]) -> str:
    """Return a frame's line of the table: its score if there is one, or else what it found."""
    start = f"{record['frame']:5}  "
    if record["status"] == "dropped":
        return f"{start}dropped: {record['reason']}"
    start += f"{record['pilots']:8}  {len(record['targets']):7}  "
    note = "  clipped" if record.get("clipped") else ""
    if "score" not in record:
        seen = _movers(record) if "tracks" in record else _places(record["targets"])
        return f"{start}{seen}{note}"
    score = record["score"]
    found = f"{score['found']}/{len(record['truth']['targets_deg'])}"
    further = "".join(f"  {text:>{len(name)}}" for name, text in _further_columns(record).items())
    return (
        f"{start}{found:>5}  {score['false_alarms']:5}  "
        f"{_error(score['angle_rmse_deg'], 'deg'):>10}  "
        f"{_figure(score['radar_nmse_db'], '.1f', 'dB'):>10}  "
        f"{_figure(score['uplink_nmse_db'], '.1f', 'dB'):>11}{further}{note}"
    )


def _heading(record: dict[str, Any]) -> str:
    """Return the heading for `frame_line`. Only a frame whose truth is known has errors."""
    if "truth" not in record:
        return f"{_FIRST_COLUMNS}  {'tracks' if 'tracks' in record else 'places'}"
    return "  ".join([HEADING, *_further_columns(record)])


def bench_text(record: dict[str, Any]) -> str:
    """Return the bench view: the radio's levels, leak and drift in this frame."""
    if "radio" not in record:
        return f"Frame {record['frame']} has no levels: those take OFDM pilots or a calibration."
    status = ": ".join(filter(None, (record["status"], record.get("reason"))))
    return "\n  ".join(
        [f"The radio in frame {record['frame']} ({status})", *bench_lines(record["radio"])]
    )


def _bench_of_note(record: dict[str, Any]) -> str:
    """Return the bench view if the radio leaks or clips, and otherwise nothing."""
    radio = record.get("radio")
    noted = radio and (radio.get("leak_db") is not None or record.get("clipped"))
    return bench_text(record) if noted else ""


def _movers(record: dict[str, Any]) -> str:
    moving = [track for track in record["tracks"] if not track["still"]]
    still = len(record["tracks"]) - len(moving)
    listed = [f"track {track['id']} {_places([track])}" for track in moving]
    return "; ".join(listed + [f"{still} still"] * bool(still))


def _places(targets: list[dict[str, Any]]) -> str:
    if not any(target.get("range_m") is not None for target in targets):
        angles = " ".join(f"{target['angle_deg']:.1f}" for target in targets)
        return f"at {angles} deg" if angles else ""
    units = {"angle_deg": "deg", "range_m": "m", "range_rate_m_per_s": "m/s"}
    return "at " + "; ".join(
        ", ".join(f"{each[key]:.1f} {units[key]}" for key in units if each.get(key) is not None)
        for each in targets
    )


def _further_columns(record: dict[str, Any]) -> dict[str, str]:
    """Return, by heading, what only wideband frames and frames with tracks or data have."""
    score, users = record.get("score", {}), record.get("data")
    columns = {name: _error(score[key], unit) for key, name, unit in _RANGE_COLUMNS if key in score}
    if "tracks" in record:
        columns["tracks"] = str(len(record["tracks"]))
    if users:
        states = record.get("users")
        users = [user for user in users if not states or states[user["user"]] != "not heard"]
        columns["bit errors"] = str(sum(user["errors"] for user in users))
        snrs = [user["snr_db"] for user in users if user["snr_db"] is not None]
        columns["data SNR"] = _figure(sum(snrs) / len(snrs) if snrs else None, ".1f", "dB")
    if "downlink" in record:
        rows = record["downlink"]
        columns["downlink SNR"] = _figure(rows[-1]["snr_db"] if rows else None, ".1f", "dB")
    return columns


def decimals_for(spread: float | None, least: int = 2) -> int:
    """Return how many decimals it takes to show an error, and not a row of zeros."""
    return min(max(math.ceil(-math.log10(spread)), least), _MOST_DECIMALS) if spread else least


def _error(value: float | None, unit: str) -> str:
    return _figure(value, f".{decimals_for(value)}f", unit)


def _figure(value: float | None, style: str, unit: str) -> str:
    return "-" if value is None else f"{value:{style}} {unit}"


class Tally:
    """A run's totals. Give it each frame's record with `add`, and print its `summary`."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.reasons: Counter[str] = Counter()  # why frames were dropped
        self.warnings: Counter[str] = Counter()  # frames, by the kind of their warnings
        self._tracks, self._has_ranges = TrackScore(), False
        self._sums: dict[str, float] = defaultdict(float)
        self._watch, self._heading = FitWatch(), ""
        self._bench, self._bench_due_in = "", 0

    @property
    def frames(self) -> int:
        return sum(self.counts[status] for status in STATUSES)

    def line(self, record: dict[str, Any]) -> str:
        """Return a frame's line of the table, under any heading or bench view that is due."""
        self._bench_due_in -= 1
        if bench := _bench_of_note(record) if self._bench_due_in <= 0 else "":
            self._heading, self._bench_due_in = "", _LINES_A_BENCH
        return "\n".join(filter(None, (bench, self._headed_line(record))))

    def _headed_line(self, record: dict[str, Any]) -> str:
        heading, before = _heading(record), self._heading
        if before.startswith(heading) or record["status"] == "dropped":
            return frame_line(record)
        self._heading = heading
        return f"{heading}\n{frame_line(record)}"

    def add(self, record: dict[str, Any]) -> str:
        """Count a frame. Return its news: a new kind of warning, or a new verdict on the fit."""
        self.counts.update({record["status"]: 1, "clipped": int(record.get("clipped", False))})
        self.counts["fixed"] += record.get("pilots") == "fixed"
        if "score" in record:
            self._has_ranges = "range_rmse_m" in record["score"]
        if self._has_ranges:  # tracks are scored in metres
            self._tracks.add(record)
        self._bench = _bench_of_note(record) or self._bench
        if "reason" in record:
            self.reasons[record["reason"]] += 1
        if score := record.get("score"):
            targets = len(record["truth"]["targets_deg"])
            self.counts.update(scored=1, targets=targets, found=score["found"])
            self.counts.update(false_alarms=score["false_alarms"])
            for channel in ("radar", "uplink"):
                if (nmse_db := score[f"{channel}_nmse_db"]) is not None:
                    self._note(channel, from_db(nmse_db))
        states = record.get("users", ())
        self.counts["unheard"] += sum(state != "heard" for state in states)
        for row in record.get("downlink", ()):
            self.counts.update(downlink_bits=row["bits"], downlink_errors=row["errors"])
            for key in DOWNLINK_SNRS:
                if row[key] is not None:
                    self._note(f"downlink_{key}", row[key])
        for user in record.get("data", ()):
            if states and states[user["user"]] == "not heard":
                continue
            self.counts.update(bits=user["bits"], errors=user["errors"])
            for key in DATA_SNRS:
                if user[key] is not None:
                    self._note(key, user[key])
        return "\n".join(self._news(record))

    def _news(self, record: dict[str, Any]) -> list[str]:
        texts = {each["kind"]: each["text"] for each in record.get("warnings", ())}
        news = [text for kind, text in texts.items() if kind not in self.warnings]
        self.warnings.update(texts.keys())
        first = "score" in record and self.counts["scored"] == 1
        if first and not self._has_ranges and "target_ranges_m" in record["truth"]:
            news.insert(0, _ANGLES_ONLY)
        if self._watch.add(record) and self._watch.cause not in self.warnings:
            news.append(self._watch.warning or "The model fits again.")
        self.counts["misfit"] += bool(self._watch.warning)
        return news

    def _note(self, name: str, value: float) -> None:
        self._sums[name] += value
        self.counts[name] += 1

    def mean(self, name: str) -> float | None:
        """Return the mean so far of an SNR in dB, or of a channel's NMSE as a ratio; or None.

        `name` is one of `DATA_SNRS`, "downlink_" and one of `DOWNLINK_SNRS`, "radar" or "uplink".
        """
        return self._sums[name] / self.counts[name] if self.counts[name] else None

    def nmse_db(self, channel: str) -> float | None:
        """Return the mean NMSE of the "radar" or the "uplink" channel, in dB."""
        return decibels(self.mean(channel))

    def summary(self) -> str:
        """Return the lines that end a run: frames, detections, tracks, data and the radio."""
        counts = self.counts
        text = f"{self.frames} frames: {counts['done']} done"
        text += ", " if counts["fixed"] else " with designed pilots, "
        text += f"{counts['late']} late, {counts['dropped']} dropped."
        if counts["clipped"]:
            text += f" The ADC clipped in {counts['clipped']}."
        if counts["unheard"]:
            text += f" A user was not heard, or outside its window, {counts['unheard']} times."
        if counts["misfit"]:
            text += f" The model fitted badly in {counts['misfit']}."
        if self.warnings:
            kinds = ", ".join(f"{kind} in {count}" for kind, count in self.warnings.items())
            text += f" Warnings: {kinds}."
        parts = (
            text,
            self._scores(),
            self._tracks.summary(),
            self._data(),
            self._downlink(),
            self._bench,
        )
        return "\n".join(filter(None, parts))

    def _scores(self) -> str:
        counts = self.counts
        if not counts["scored"]:
            return ""
        share = counts["found"] / max(counts["targets"], 1)
        found = (
            f"Found {share:.1%} of {counts['targets']}" if counts["targets"] else "There were no"
        )
        text = f"{found} targets, with {counts['false_alarms'] / counts['scored']:.2f} false alarms"
        text += " a frame."
        if counts["radar"] or counts["uplink"]:
            text += f" NMSE: radar {_figure(self.nmse_db('radar'), '.1f', 'dB')},"
            text += f" uplink {_figure(self.nmse_db('uplink'), '.1f', 'dB')}."
        return text

    def _downlink(self) -> str:
        errors, bits = self.counts["downlink_errors"], self.counts["downlink_bits"]
        means = {beam: self.mean(f"downlink_{key}") for key, beam in DOWNLINK_SNRS.items()}
        snrs = ", ".join(f"{db:.1f} dB on {beam}" for beam, db in means.items() if db is not None)
        return f"Downlink: {errors:,} of {bits:,} bits were wrong. SNR: {snrs}." if bits else ""

    def _data(self) -> str:
        if not self.counts["bits"]:
            return ""
        means = {way: self.mean(key) for key, way in DATA_SNRS.items()}
        snrs = ", ".join(f"{db:.1f} dB with {way}" for way, db in means.items() if db is not None)
        errors, bits = self.counts["errors"], self.counts["bits"]
        return f"{errors:,} of {bits:,} bits were wrong. SNR after combining: {snrs or 'none'}."
