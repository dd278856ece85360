"""Numbers in expressions, where DuckDB would lose their meaning or its versions disagree."""

from collections.abc import Collection
from typing import Any

import pyarrow as pa

from qband_dist.sources.derived import sql
from qband_dist.sources.derived.sql import Steps

# Outside its domain, each of these fails in DuckDB 1, and gives infinity or NaN in DuckDB 2. The setting that would
# bring the error back also turns a / 0 from infinity into null.
_PARTIAL_FUNCTIONS = {
    *("ln", "log", "log2", "log10", "sqrt", "gamma", "lgamma"),
    *("sin", "cos", "tan", "cot", "asin", "acos", "atanh"),
}


def is_wide_decimal(type_: pa.DataType) -> bool:
    """DuckDB's decimals end at 38 digits, so it gets a longer one as text."""
    return bool(pa.types.is_decimal(type_) and type_.precision > 38)


def require_casts(name: str, expression: str, wide_decimals: Collection[Steps]) -> None:
    """Refuses an expression that would take such a decimal for the text that it arrives as."""
    wide = {tuple(map(str.lower, steps)) for steps in wide_decimals}
    whole = {"class": "WHOLE", "child": sql.tree(expression)} if wide else {}
    for node in sql.nodes(whole):
        for operand in sql.operands(node) if node.get("class") not in (None, "CAST") else ():
            if tuple(map(str.lower, operand.get("column_names", ()))) in wide:
                column = ".".join(operand["column_names"])
                raise sql.refusal(
                    name,
                    f"uses {column!r}, a decimal of over 38 digits, which SQL cannot hold. "
                    f"Write CAST({column} AS DOUBLE), or cast it to a shorter DECIMAL.",
                )


def with_null_in_try(expression: str) -> str:
    """The expression, in which TRY(ln(0)) and its like are null in every version."""
    if "try" not in expression.lower():
        return expression

    def finite(node: dict[str, Any]) -> Any:
        if node.get("function_name", "").lower() not in _PARTIAL_FUNCTIONS:
            return node
        # The call stands only once: DuckDB 1.4 would compute a repeated one outside the TRY.
        return sql.filled("list_filter([a], lambda _value: isfinite(_value))[1]", {"a": node})

    def tried(node: dict[str, Any]) -> Any:
        return sql.rewritten(node, finite) if node["type"] == "OPERATOR_TRY" else node

    written = sql.tree(expression)
    changed = sql.rewritten(written, tried)
    return expression if changed == written else sql.text_of(changed)
