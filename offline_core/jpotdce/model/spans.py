"""Stretches of a stream of samples."""

from collections.abc import Iterable

Span = tuple[int, int]  # a start and a length, in samples


def merged(spans: Iterable[Span]) -> list[Span]:
    """Sort spans, and join those that touch."""
    joined: list[Span] = []
    for start, length in sorted(spans):
        if joined and start <= sum(joined[-1]):
            first, had = joined.pop()
            start, length = first, max(had, start + length - first)
        joined.append((start, length))
    return joined
