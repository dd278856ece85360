"""Keeping the page under its size: what is least urgent is coarsened or left out first."""

from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Ints
from qband_dist.view.panels import Panel
from qband_dist.view.report.details import Details
from qband_dist.view.report.index import Index
from qband_dist.view.report.packing import pack
from qband_dist.view.report.past import Past

_ALWAYS_READ, _TRIED = 2000, 200  # segments whose bands are read unseen; and to tell how many more would fit
_CHUNKS_TRIED = 10  # to tell whether all would fit at their finest
_LEEWAY = 1.2  # for the error of such estimates
FINDINGS_IN_CHUNK, SEGMENTS_IN_CHUNK = 200, 40
_POINTS = (8, 32, 256)  # of a band, from the coarsest
_FINE_CHUNKS = 2  # the most urgent segments are never coarse
_INDEX_SHARE, _WORDS_SHARE = 0.4, 0.6  # the most that each may take of the room that is left
_MOST_DRAWN = 90_000  # bands, however small: each takes time and memory
_CHUNKS_IN_MEMORY = 100
_MOST_LISTED = 1_000_000  # findings: with more, the page would be slow to open
_SEPARATOR = 1  # bytes between chunks


class Packed(NamedTuple):
    words: list[str]  # chunks of findings
    views: list[str]  # chunks of segments


def fit_index(index: Index, room: int) -> tuple[Index, str]:
    """The index of as many segments as fit, and its packed content."""
    while True:
        excess = len(index.rows) / _MOST_LISTED
        if excess <= 1:
            packed = pack(index.content())
            excess = len(packed) / (_INDEX_SHARE * room)
            if excess <= 1 or not len(index.groups):
                return index, packed
        index = index.first(int(0.98 * len(index.groups) / excess))


def details_that_may_fit(index: Index, past: Past, room: int) -> Details:
    """Reading a band takes time and memory, so those are left out that would hardly fit even at their coarsest."""
    groups = index.groups[: _MOST_DRAWN // len(index.findings.record.settings.band.gammas)]
    groups = groups[past.is_kept_of(groups)]
    if len(groups) > _ALWAYS_READ:
        tried = Details(index.findings, past, groups[:: len(groups) // _TRIED][:_TRIED])
        chunks = np.split(tried.groups, _TRIED // SEGMENTS_IN_CHUNK)
        size = _size([tried.views(tried.panels(chunk), _POINTS[0]) for chunk in chunks]) / _TRIED
        groups = groups[: max(int(_LEEWAY * room / size), _ALWAYS_READ)]
    return Details(index.findings, past, groups)


def fit_details(index: Index, details: Details, room: int) -> Packed:
    """Words for as many findings as fit, and the segments' views in the room that is left."""
    starts = range(0, len(index.rows), FINDINGS_IN_CHUNK)
    words = _while_they_fit(
        (details.words(index.rows[start : start + FINDINGS_IN_CHUNK]) for start in starts),
        int(_WORDS_SHARE * room),
    )
    return Packed(words, _fit_views(details.groups, details, room - _size(words)))


def _fit_views(groups: Ints, details: Details, room: int) -> list[str]:
    """All at their finest if that fits. Else a coarse view for as many as fit, and then finer ones."""
    chunks = range(-(-len(groups) // SEGMENTS_IN_CHUNK))
    longest: dict[int, int] = {}  # the most points of a band, in each chunk that was drawn

    @lru_cache(maxsize=_CHUNKS_IN_MEMORY)
    def panels(chunk: int) -> list[list[Panel]]:
        found = details.panels(groups[chunk * SEGMENTS_IN_CHUNK : (chunk + 1) * SEGMENTS_IN_CHUNK])
        longest[chunk] = max(
            len(curve.x) for own in found for each in own for curve in (each.curve, each.baseline)
        )
        return found

    @cache
    def view(chunk: int, points: int) -> str:
        return details.views(panels(chunk), points)

    tried = [view(chunk, _POINTS[-1]) for chunk in chunks[:: len(chunks) // _CHUNKS_TRIED + 1]]
    if _size(tried) * len(chunks) <= _LEEWAY * room * len(tried):
        views = _while_they_fit((view(chunk, _POINTS[-1]) for chunk in chunks), room)
        if len(views) == len(chunks):
            return views
    views = _while_they_fit(
        (view(chunk, _POINTS[-1 if chunk < _FINE_CHUNKS else 0]) for chunk in chunks), room
    )
    room -= _size(views)
    for coarser, points in pairwise(_POINTS):
        for chunk in range(_FINE_CHUNKS, len(views)):
            if longest[chunk] <= coarser:
                continue
            room -= len(view(chunk, points)) - len(views[chunk])
            if room < 0:
                return views
            views[chunk] = view(chunk, points)
    return views


def _while_they_fit(chunks: Iterable[str], room: int) -> list[str]:
    fitting = []
    for chunk in chunks:
        if (room := room - _size([chunk])) < 0:
            break
        fitting.append(chunk)
    return fitting


def _size(chunks: list[str]) -> int:
    return sum(len(chunk) + _SEPARATOR for chunk in chunks)
