"""The columns of the result tables, after the keys and `gamma`."""

from typing import Any

import pyarrow as pa

X = "x"  # stands for the type of the input's x
_TEXT, _FLOAT, _COUNT, _FLAG, _DATE = pa.string(), pa.float64(), pa.int64(), pa.bool_(), pa.date32()

# A key that is named like one of these is renamed. Adding one would rename some users' keys: add none.
_FIRST: dict[str, dict[str, Any]] = {
    "bands": {
        "x": X,
        "lower": _FLOAT,
        "upper": _FLOAT,
        "estimate": _FLOAT,
        "x_next": X,
        "span_lower": _FLOAT,
        "span_upper": _FLOAT,
    },
    "groups": {
        "n_rows": _COUNT,
        "n_distinct": _COUNT,
        "n_dropped": _COUNT,
        "alpha": _FLOAT,
        "direction": _TEXT,
        "shape": _TEXT,
        "family": _TEXT,
        "kappa": _FLOAT,
        "kappa_method": _TEXT,
        "outcome": _TEXT,
        "rows_needed": _COUNT,
        "crossed_x": X,
        "dispersion": _FLOAT,
        "dependent": _FLAG,
    },
    "checks": {
        "check_name": _TEXT,
        "verdict": _TEXT,
        "x_from": X,
        "x_to": X,
        "rows_covered": _FLOAT,
        "reason": _TEXT,
        "alert_state": _TEXT,
        "breach_from": X,
        "runs_without_data": _COUNT,
    },
    "changes": {"change": _TEXT, "x_from": X, "x_to": X, "effect": _FLOAT, "alert_state": _TEXT},
}
RESERVED = frozenset({"gamma", *(name for columns in _FIRST.values() for name in columns)})

# These give way to a key of the same name, as `qband_<name>`. `results.formats` says which format has which.
_LATER: dict[str, dict[str, Any]] = {
    "bands": {},
    "groups": {
        "n_blocks": _COUNT,
        "largest_block_share": _FLOAT,
        "blocks_needed": _COUNT,
        "n_thinned": _COUNT,
    },
    "checks": {"rows_judged": _COUNT, "share_beyond": _FLOAT, "excess": _FLOAT, "since": _DATE},
    "changes": {"shift": _FLOAT},
}
PUBLIC_TABLES = tuple(_FIRST)
COLUMNS = {table: _FIRST[table] | _LATER[table] for table in PUBLIC_TABLES}

# Tables that only qband reads. Their files may lack columns, so they can grow without a new format.
COLUMNS["check_states"] = COLUMNS["checks"] | {
    "group_rows": _COUNT,  # all of them, used or not
    "side": _TEXT,  # "max" or "min"
    "limit": _FLOAT,  # the group's own; null for a line
    "breach_open": _FLAG,
    "breach_since": _DATE,
    "runs_without_proof": _COUNT,  # of the open breach
    "was_judged": _FLAG,  # whether some run gave a pass or a breach
    "blind_since": _DATE,
    "no_data_since": _DATE,
    "partial": _FLAG,  # this column and the next six are those of `Finding`
    "share_at_worst": _FLOAT,
    "in_doubt": _FLAG,
    "rows_missing": _COUNT,
    "missing_share": _FLOAT,
    "missing_among": _COUNT,
    "missing_proven": _FLAG,
    "missing_since": _DATE,
    "missing_told": _FLOAT,
    "missing_unproven": _COUNT,
}
COLUMNS["change_states"] = COLUMNS["changes"] | {
    "current_units": _COUNT,  # that are shuffled, against a baseline of rows
    "baseline_units": _COUNT,
    "up_since": _DATE,
    "down_since": _DATE,
    "no_data_since": _DATE,
    "missing_since": _DATE,
    "reason": _TEXT,  # this column and the rest are those of `Shift`
    "in_doubt": _FLAG,
    "rows_missing": _COUNT,
    "baseline_rows_missing": _COUNT,
    "missing_share": _FLOAT,
    "baseline_missing_share": _FLOAT,
    "missing_rose": _FLAG,
    "rows_timed_out": _COUNT,
}
COLUMNS["baseline_bands"] = COLUMNS["bands"]  # of the rows of baseline.filters
COLUMNS["baseline_groups"] = COLUMNS["groups"]
PRIVATE_TABLES = tuple(table for table in COLUMNS if table not in PUBLIC_TABLES)
# The private table that has a public one's rows, file by file, with all columns and more.
STATES_OF = {"checks": "check_states", "changes": "change_states"}
