"""The alerts of one segment under an `overall` max on independent rows, by docs/alerts.md and from its rows."""

from fractions import Fraction
from math import floor, isnan

from scipy.stats import binom


def windows_of(length):
    return [*(span for span in (1, 3, 9, 27, 81) if span <= length / 2), length]


class Alert:
    """One alert on the share of rows that are bad. `heard` is what the last run had to say of it."""

    def __init__(self, budget):
        self.budget, self.told, self.closed_at, self.heard = budget, None, None, None

    def run(self, period, counts, proof, *, passes=False, may_open=True, excess=(0, 0)):
        """`counts` maps each window to its bad rows and all its rows. `excess` is the proven and the estimated one."""
        self.heard = None
        if self.told is None:
            is_fresh = proof and (self.closed_at is None or period - proof + 1 >= self.closed_at)
            if is_fresh and may_open:
                self.tell("new", counts[proof], excess[1])
            return
        self.quiet_runs = 0 if proof else self.quiet_runs + 1
        told_bad, told_rows = self.told
        within = {span: bad <= self.budget * rows for span, (bad, rows) in counts.items() if rows}
        whole = max(counts)
        if passes:
            self.heard = "passed"
        elif any(
            is_within and binom.cdf(*counts[span], told_bad / (told_rows + 1)) <= 0.001
            for span, is_within in within.items()
            if not proof or span < proof
        ):
            self.heard = "recovered"
        elif (
            not proof and within.get(whole) and (self.budget * counts[whole][1] >= 1 or self.quiet_runs >= 7)
        ):
            self.heard = "faded"
        elif proof:
            bad, rows = counts[proof]
            at_four_times_the_odds = Fraction(4 * told_bad, 4 * told_bad + told_rows - told_bad)
            if binom.sf(bad - 1, rows, float(at_four_times_the_odds)) <= 0.001 or excess[0] > 4 * self.excess:
                self.tell("worse", counts[proof], excess[1])
        if self.heard in ("passed", "recovered", "faded"):
            self.told, self.closed_at = None, period

    def tell(self, word, count, excess):
        self.heard, self.told, self.excess, self.quiet_runs = word, count, excess, 0


class Segment:
    def __init__(self, *, length, gamma, limit):
        self.spans, self.limit, self.budget = windows_of(length), limit, 1 - Fraction(str(gamma))
        self.periods, self.breach, self.missing = [], Alert(self.budget), Alert(self.budget)

    def run(self, y, alpha):
        """Add a period with these y, NaN for a missing row. `alpha` is that of each test. Returns its window."""
        self.periods.append(y)
        now, budget = len(self.periods), float(self.budget)
        rows = {span: [each for period in self.periods[-span:] for each in period] for span in self.spans}
        known = {
            span: sorted((each for each in y if not isnan(each)), reverse=True) for span, y in rows.items()
        }
        over = {span: sum(each > self.limit for each in y) for span, y in known.items()}
        lost = {span: (len(rows[span]) - len(known[span]), len(rows[span])) for span in self.spans}
        at_worst = {span: (over[span] + lost[span][0], len(rows[span])) for span in self.spans}

        def first_to_prove(counts, level):
            return next(
                (span for span, (bad, n) in counts.items() if binom.sf(bad - 1, n, budget) < level), None
            )

        proof = first_to_prove({span: (over[span], len(known[span])) for span in self.spans}, alpha / 2)
        lost_proof, whole = first_to_prove(lost, alpha / 4), self.spans[-1]
        passes = not proof and binom.cdf(*at_worst[whole], budget) < alpha / 2
        self.verdict = "breach" if proof else "pass" if passes else "undecided"

        excess = (0, 0)
        if proof:
            y = known[proof]
            fewest = next(
                count for count in range(1, len(y) + 1) if binom.sf(count - 1, len(y), budget) < alpha / 2
            )
            excess = y[fewest - 1] - self.limit, y[floor(self.budget * len(y))] - self.limit
        self.excess = excess[0] or None
        self.breach.run(now, at_worst, proof, passes=passes, excess=excess)
        is_told_as_breach = self.breach.told and proof and lost_proof and proof <= lost_proof
        self.missing.run(now, lost, lost_proof, may_open=not is_told_as_breach)
        return proof or whole
