"""A segment's drift over several runs in words, for `qband history` and the report."""

from collections.abc import Iterator, Sequence
from decimal import ROUND_DOWN, Context

import numpy as np

from qband_dist.view.model.history_trends import Trends
from qband_dist.wording import exact_percent, number

_ROUNDED_DOWN = Context(prec=3, rounding=ROUND_DOWN)


def drift_sentences(dates: Sequence[str], trends: Trends, group: int) -> Iterator[str]:
    """Nothing where no drift is proven."""
    drift = trends.drift
    if not (size := drift.size[group]):
        return
    proven_size = float(_ROUNDED_DOWN.create_decimal(abs(size)))
    amount = f"by at least {number(proven_size)}" if np.isfinite(size) else "without bound"
    yield (
        f"{'Up' if size > 0 else 'Down'} {amount} from {dates[drift.reference[group]]}, "
        f"since {dates[drift.since[group]]}."
    )
    if trends.dropped.differs[group]:
        then, now = trends.dropped.then[group], trends.dropped.now[group]
        yield (
            f"That holds only for the usable rows: {exact_percent(now, beside=then)} are missing now, against "
            f"{exact_percent(then, beside=now)} then."
        )
