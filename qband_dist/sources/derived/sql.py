"""DuckDB as a calculator for one row: its connection, and the check that an expression is no more than that."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

from qband_dist.errors import JobError

Steps = tuple[str, ...]  # of a dotted name

_SETTINGS = {
    "threads": 1,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "python_enable_replacements": False,
}
# What DuckDB 1 does by itself, which has no such global settings: a // 0 is null, and x -> x + 1 is a lambda.
_AS_IN_VERSION_1 = ("error_on_division_by_zero = false", "lambda_syntax = 'ENABLE_SINGLE_ARROW'")
_ONCE_OPEN = (
    "TimeZone = 'UTC'",
    "Calendar = 'gregorian'",  # which would follow the machine's locale
    "arrow_large_buffer_size = true",
    "temp_directory = ''",
    "enable_external_access = false",
    "lock_configuration = true",
)
_CONSTRUCTS = {
    "WINDOW": "a window",
    "SUBQUERY": "a subquery",
    "STAR": "* or COLUMNS",
    "PARAMETER": "a parameter",
    "POSITIONAL_REFERENCE": "a column's position",
}
# Words that look like columns, and functions that DuckDB does not tell from fixed ones.
SESSION_WORDS = {
    *(
        "current_catalog",
        "current_date",
        "current_role",
        "current_schema",
        "current_time",
        "current_timestamp",
    ),
    *("current_user", "localtime", "localtimestamp", "session_user", "user"),
}
_NOT_FIXED = {
    *("current_localtime", "current_localtimestamp", "current_schemas", "current_setting", "getvariable"),
    *("in_search_path", "today", "unlist", "unnest", "version"),
}


class Reference(NamedTuple):
    """A dotted name in an expression."""

    steps: Steps
    must_exist: bool  # not so if it may be a lambda's parameter, or the schema of a function


@cache
def database() -> Any:
    """One for each process; a thread takes a `cursor()` of it. It reaches no file, network or extension."""
    import duckdb

    connection = duckdb.connect(":memory:", config=dict(_SETTINGS))
    for setting in _AS_IN_VERSION_1:
        with suppress(duckdb.CatalogException):
            connection.execute(f"SET GLOBAL {setting}").fetchall()
    for setting in _ONCE_OPEN:
        connection.execute(f"SET GLOBAL {setting}").fetchall()
    return connection


@cache
def version() -> str:
    """This process's DuckDB. Another one may give an expression other values."""
    import duckdb

    return f"DuckDB {duckdb.__version__}"


def refusal(name: str, cause: str) -> JobError:
    return JobError(f"input.columns.{name} {cause}")


def not_of_one_row(name: str, what: str) -> JobError:
    return refusal(
        name,
        f"uses {what}, and so is not a fixed function of one row. "
        "Compute it upstream; for the day of the run, write '{date}'.",
    )


@contextmanager
def refusing_depth(name: str) -> Iterator[None]:
    """Around whatever walks an expression's tree, in which each term of a sum lies one level deeper."""
    try:
        yield
    except RecursionError:
        raise refusal(name, "is too long or too deeply nested. Split it into several columns.") from None


def references(name: str, expression: str) -> list[Reference]:
    """The names that an expression uses. Refuses one that is not a fixed function of one row."""
    with refusing_depth(name):
        every = list(nodes(_parsed(name, expression)))
    parameters = set()
    for node in every:
        if node.get("class") in _CONSTRUCTS:
            raise not_of_one_row(name, _CONSTRUCTS[node["class"]])
        if node.get("class") == "FUNCTION" and not _is_fixed(node):
            raise not_of_one_row(name, f"{node['function_name']}()")
        if node.get("class") == "LAMBDA":
            parameters |= {
                own["column_names"][0].lower() for own in nodes(node["lhs"]) if "column_names" in own
            }
    found = []
    for node in every:
        if node.get("class") == "COLUMN_REF":
            steps = tuple(node["column_names"])
            found.append(Reference(steps, must_exist=steps[0].lower() not in parameters - SESSION_WORDS))
        elif node.get("class") == "FUNCTION" and node.get("schema"):  # as in name.lower()
            path = node.get("qualified_name", {}).get("path", [])[:-1] or [
                node.get("catalog"),
                node["schema"],
            ]
            found.append(Reference(tuple(filter(None, path)), must_exist=False))
    return found


def _statement(expression: str, options: str = "") -> Any:
    with database().cursor() as cursor:
        query = f"SELECT json_serialize_sql(?::VARCHAR{options})"
        return json.loads(cursor.execute(query, [f"SELECT {expression}\n"]).fetchall()[0][0])


def _parsed(name: str, expression: str) -> Any:
    """DuckDB's syntax tree of one expression."""
    parsed = _statement(expression, ", skip_null := true, skip_empty := true")
    if parsed["error"] and parsed.get("error_type") == "parser":
        raise refusal(name, f"is not valid SQL: {parsed['error_message'].splitlines()[0]}. Correct it.")
    node = parsed["statements"][0]["node"] if len(parsed.get("statements", ())) == 1 else {}
    clauses = node.keys() - {"type", "select_list", "from_table", "cte_map", "aggregate_handling"}
    if len(node.get("select_list", ())) != 1 or clauses or node["from_table"]["type"] != "EMPTY":
        raise refusal(
            name, 'is not one expression. Write only what would follow SELECT, such as "end_ms - start_ms".'
        )
    return node["select_list"][0]


def nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    if isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from nodes(branch)


def operands(node: dict[str, Any]) -> list[dict[str, Any]]:
    """The expressions directly below one."""
    found: list[dict[str, Any]] = []
    for branch in node.values():
        for each in branch if isinstance(branch, list) else [branch]:
            if isinstance(each, dict):
                found += [each] if "class" in each else operands(each)
    return found


def tree(expression: str) -> Any:
    """The whole syntax tree of a sound expression, which `text_of` turns back."""
    return _statement(expression)["statements"][0]["node"]["select_list"][0]


def text_of(node: dict[str, Any]) -> str:
    statement = _statement("0")
    statement["statements"][0]["node"]["select_list"] = [node]
    with database().cursor() as cursor:
        text: str = cursor.execute(
            "SELECT json_deserialize_sql(?::JSON)", [json.dumps(statement)]
        ).fetchall()[0][0]
    return text.removeprefix("SELECT ")


def rewritten(branch: Any, change: Callable[[dict[str, Any]], Any]) -> Any:
    """A copy of a tree with each expression changed, the innermost first."""
    if isinstance(branch, list):
        return [rewritten(each, change) for each in branch]
    if not isinstance(branch, dict):
        return branch
    copy = {key: rewritten(each, change) for key, each in branch.items()}
    return change(copy) if "class" in copy else copy


def filled(template: str, parts: Mapping[str, Any]) -> Any:
    """The tree of an expression, with a tree in the place of each column that `parts` names."""
    return rewritten(
        tree(template),
        lambda node: parts.get(node["column_names"][0], node) if "column_names" in node else node,
    )


def _is_fixed(call: dict[str, Any], inside: tuple[str, ...] = ()) -> bool:
    """Whether a call gives one value that only its arguments decide. Unknown functions fail when they are bound."""
    name, arguments = call["function_name"].lower(), call.get("arguments") or call.get("children") or ()
    if name in _NOT_FIXED or (name == "age" and len(arguments) < 2):  # which counts from today
        return False
    for function_type, stability, definition in _functions().get(name, ()):
        if function_type == "aggregate" and not inside:
            return False
        if (stability == "VOLATILE" and name != "error") or (
            stability == "CONSISTENT_WITHIN_QUERY" and not arguments
        ):
            return False
        if (
            function_type == "macro"
            and name not in inside
            and not _is_fixed_macro(definition, (*inside, name))
        ):
            return False
    return True


def _is_fixed_macro(definition: str, inside: tuple[str, ...]) -> bool:
    for node in nodes(_parsed(inside[-1], definition)):
        if node.get("class") == "FUNCTION" and not _is_fixed(node, inside):
            return False
        if node.get("column_names", [""])[0].lower() in SESSION_WORDS:
            return False
    return True


@cache
def _functions() -> dict[str, list[tuple[str, str, str]]]:
    """The type, stability and macro definition of each form of each function."""
    query = "SELECT DISTINCT lower(function_name), function_type, stability, macro_definition FROM duckdb_functions()"
    found: dict[str, list[tuple[str, str, str]]] = {}
    with database().cursor() as cursor:
        for name, function_type, stability, definition in cursor.execute(query).fetchall():
            found.setdefault(name, []).append((function_type, stability, definition))
    return found
