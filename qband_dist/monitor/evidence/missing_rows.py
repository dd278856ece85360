"""The share of each group's rows that a check cannot place, and whether that is proven to be too large."""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.monitor.evidence.checked_rows import CheckedRows
from qband_dist.monitor.rules import Rule
from qband_dist.stats.method import Method


class MissingRows(NamedTuple):
    """Each array has a value for each group."""

    rows: Ints
    share: Floats
    among: Ints  # the rows of which that is a share
    proven: Flags  # to exceed both the check's budget and its waiver


def missing_rows(rule: Rule, rows: CheckedRows, method: Method) -> MissingRows:
    """The share is of all the group's rows, or of those in range if that gives the stronger finding.

    A row without an x may lie anywhere, so only the first proves anything of it. The second keeps the other rows from
    hiding a narrow range whose rows all fail.
    """
    count = rows.count(rows.missing & rows.kept)
    if not count.any():
        return MissingRows(count, np.zeros(len(count)), rows.count(rows.kept), np.zeros(len(count), np.bool_))

    def found_among(among: Flags) -> MissingRows:
        share, allowed = rows.share(rows.missing, among), rule.missing_allowed
        tested = rows.shares(rows.missing, among & (share > allowed)[rows.group])
        return MissingRows(count, share, rows.count(among), tested.proven_over(allowed, method.alpha / 4))

    of_all, in_range = found_among(rows.kept), found_among(rows.kept & rows.in_range)
    stronger = np.where(of_all.proven == in_range.proven, in_range.share > of_all.share, in_range.proven)
    return MissingRows(*(np.where(stronger, *both) for both in zip(in_range, of_all, strict=True)))


def share_at_worst(rule: Rule, rows: CheckedRows) -> Floats:
    """Each group's share of rows that are past the limit, or missing and not waived, before any were thinned."""
    counted = rows.missing & ~is_waived(rule, rows, np.ones_like(rows.kept))[rows.group]
    return rows.share(rows.beyond | counted, rows.judged | counted)


def is_waived(rule: Rule, rows: CheckedRows, among: Flags) -> Flags:
    """For each group, whether its missing rows are few enough for `max_dropped_fraction` to leave them out."""
    if not rule.max_dropped_fraction:
        return np.zeros(rows.n_groups, np.bool_)
    dropped = rows.missing & ~rows.judged
    share = np.maximum(rows.share(dropped, among), rows.share(dropped, among & rows.in_range))
    return np.asarray(share <= rule.max_dropped_fraction)
