"""Times in expressions. DuckDB's functions are whole only for microseconds, so that is the unit which it gets.

What a column of nanoseconds holds beyond them goes along as a column of its own, the *rest*. An expression is
rewritten to use that where it takes `epoch_ns` of the column, or compares it.
"""

from collections.abc import Collection
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.sources.derived import sql
from qband_dist.sources.derived.sql import Steps
from qband_dist.sources.nested import quoted

_COMPARISON = "CASE WHEN a = b THEN rest_a = rest_b ELSE a = b END"
_BETWEEN = "a >= low AND a <= high"
_EPOCH = "epoch_ns(a) + rest_a"


def has_nanoseconds(type_: pa.DataType) -> bool:
    inner = (type_.field(place).type for place in range(type_.num_fields))
    return getattr(type_, "unit", None) == "ns" or any(map(has_nanoseconds, inner))


def rest_name(steps: Steps) -> str:
    return f"rest of {'.'.join(steps).lower()}"


def in_microseconds(values: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """Any values, with their times in microseconds; and the rest, from 0 to 999, if they are nanoseconds."""
    type_ = _microsecond_type(values.type)
    if getattr(values.type, "unit", None) != "ns":
        return pc.cast(values, options=pc.CastOptions(type_, allow_time_truncate=True)), None
    counts = values.view(pa.int64()).fill_null(0).to_numpy()
    whole, is_null = counts // 1000, values.is_null().to_numpy(zero_copy_only=False)
    return pa.array(whole, mask=is_null).view(type_), pa.array(counts - whole * 1000)


def _microsecond_type(type_: pa.DataType) -> pa.DataType:
    if pa.types.is_timestamp(type_):
        return pa.timestamp("us", type_.tz)
    if pa.types.is_duration(type_):
        return pa.duration("us")
    if pa.types.is_time(type_):
        return pa.time64("us")
    fields = [type_.field(place) for place in range(type_.num_fields)]
    changed = [field.with_type(_microsecond_type(field.type)) for field in fields]
    if changed == fields:
        return type_
    if pa.types.is_map(type_):
        return pa.map_(*changed[0].type)
    return pa.struct(changed) if pa.types.is_struct(type_) else pa.large_list(changed[0])


def with_rests(name: str, expression: str, columns: Collection[Steps], nested: Collection[Steps]) -> str:
    """The expression, made exact for `columns` of nanoseconds. `nested` are those that hold such inside."""
    if not (columns or nested):
        return expression
    rests = {tuple(map(str.lower, steps)): rest_name(steps) for steps in columns}
    holders = [tuple(map(str.lower, steps)) for steps in (*columns, *nested)]

    def steps_of(node: dict[str, Any]) -> Steps:
        return tuple(map(str.lower, node.get("column_names", ())))

    def rest_of(node: dict[str, Any]) -> Any:
        return sql.tree(quoted([rests[steps_of(node)]]) if steps_of(node) in rests else "0")

    def exact(node: dict[str, Any]) -> Any:
        operands = sql.operands(node)
        is_direct = any(steps_of(operand) in rests for operand in operands)
        function = node.get("function_name", "").lower()
        if is_direct and node["class"] == "BETWEEN":
            parts = {"a": node["input"], "low": node["lower"], "high": node["upper"]}
            both = sql.filled(_BETWEEN, parts)
            return both | {"children": list(map(exact, both["children"]))}
        if is_direct and node["class"] == "COMPARISON":
            a, b = node["left"], node["right"]
            case = sql.filled(_COMPARISON, {"a": a, "b": b, "rest_a": rest_of(a), "rest_b": rest_of(b)})
            case["case_checks"][0]["then_expr"]["type"] = case["else_expr"]["type"] = node["type"]
            return case
        if is_direct and function == "epoch_ns":
            return sql.filled(_EPOCH, {"a": operands[0], "rest_a": rest_of(operands[0])})
        mentioned = (steps_of(inner) for inner in sql.nodes(node))
        asks_for_them = function in ("epoch_ns", "nanosecond") or (is_direct and node["type"].endswith("_IN"))
        if asks_for_them and any(steps[: len(holder)] == holder for steps in mentioned for holder in holders):
            raise sql.refusal(
                name,
                f"would lose nanoseconds in {f'{function}()' if function else 'IN'}, since SQL computes times in "
                "microseconds. Take epoch_ns() of each column itself, as in epoch_ns(end_ts) - epoch_ns(start_ts).",
            )
        return node

    return sql.text_of(sql.rewritten(sql.tree(expression), exact))
