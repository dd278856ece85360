"""The columns of [input.columns]: what each is computed from, its type, and its values in a batch."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from qband_dist.arrow_types import kind, single_chunk, working
from qband_dist.errors import InputError, JobError, suggest
from qband_dist.rows import find_column
from qband_dist.sources.columns import Columns
from qband_dist.sources.derived import sql, sql_numbers, sql_times
from qband_dist.sources.derived.sql import Steps
from qband_dist.sources.nested import quoted

_LONGEST_CHAIN = 128  # of derived columns that each use the next; one of 200 cannot be sent to a worker


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Derived:
    """One derived column. Its inputs may share inputs, so whatever walks them must visit each once."""

    name: str
    expression: str
    inputs: Mapping[Steps, "str | Derived"]  # stored or derived columns, by what the expression calls them
    type: pa.DataType
    chain: int  # the length of the longest chain of derived columns that ends with this one

    @property
    def held_as(self) -> str:
        """The column in which `with_values` holds its values, as DuckDB gave them. No job has such a name."""
        return f"\0derived {self.name}"

    @property
    def stored_inputs(self) -> list[str]:
        """At any depth."""
        sources = (source for each in _lineage([self], held=()) for source in each.inputs.values())
        return list(dict.fromkeys(source for source in sources if isinstance(source, str)))

    def values(self, rows: pa.Table, url: str) -> pa.Array:
        """`rows` are of the file at `url`, and hold the inputs."""
        import duckdb

        inputs = {
            steps: single_chunk(rows[source if isinstance(source, str) else source.held_as])
            for steps, source in self.inputs.items()
        }
        try:
            return self._evaluate(inputs, len(rows))
        except duckdb.OutOfMemoryException:
            raise MemoryError from None
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            raise InputError(
                f"input.columns.{self.name} fails on a row of {url}: {_cause(error)}. "
                "Filter such rows out, or make them null with TRY(...) or TRY_CAST."
            ) from None

    def _evaluate(self, inputs: Mapping[Steps, pa.Array], count: int) -> pa.Array:
        columns = {}
        for steps, given in inputs.items():
            values = given.cast(pa.large_string()) if sql_numbers.is_wide_decimal(given.type) else given
            columns[steps], rest = sql_times.in_microseconds(values)
            if rest is not None:
                columns[(sql_times.rest_name(steps),)] = rest
        table = pa.table(_nested(columns) or {"no column": pa.nulls(count)})
        with sql.database().cursor() as cursor:
            # As a stream, which spares DuckDB the threads and the import of pyarrow.dataset.
            result = cursor.from_arrow(table.__arrow_c_stream__()).project(f"({self.expression}\n) AS value")
            if str(result.types[0]) == "INTERVAL":
                values = single_chunk(pa.table(result.project("epoch_us(value)")).column(0)).cast(
                    pa.duration("us")
                )
            else:
                values = single_chunk(pa.table(result).column(0))
        if len(values) != count:
            raise sql.not_of_one_row(self.name, "a function of many rows")
        return values


def with_values(rows: pa.Table, wanted: Sequence[Derived], *, later: Sequence[Derived], url: str) -> pa.Table:
    """Rows that hold the wanted columns too. Each is computed once, and is held while these or `later` ones need it."""
    missing = [each for each in _lineage(wanted, rows.column_names) if each.held_as not in rows.column_names]
    for derived in missing:
        rows = rows.append_column(derived.held_as, derived.values(rows, url))
        needed = {each.held_as for each in _lineage([*wanted, *later], rows.column_names)}
        rows = rows.drop_columns(list({each.held_as for each in missing} & {*rows.column_names} - needed))
    return rows


def _lineage(wanted: Sequence[Derived], held: Collection[str]) -> list[Derived]:
    """These columns, each after those that it is computed from. One that is held already needs no other."""
    found: dict[Derived, None] = {}

    def visit(derived: Derived) -> None:
        for source in () if derived.held_as in held else derived.inputs.values():
            if isinstance(source, Derived) and source not in found:
                visit(source)
        found[derived] = None

    for derived in wanted:
        visit(derived)
    return list(found)


class Derivations:
    """A job's expressions, checked against the columns of its input."""

    def __init__(self, expressions: Mapping[str, str]) -> None:
        self._expressions = expressions
        self._references = {name: sql.references(name, text) for name, text in expressions.items()}
        self.stored_types: dict[str, pa.DataType] = {}  # of the stored columns that they use

    def name_of(self, wanted: str) -> str | None:
        """The derived column that a job means, if any. It hides a stored one of its name."""
        return find_column(wanted, self._expressions, "input.columns", "the job")

    def mentioned_by(self, wanted: str) -> list[str]:
        """A column, or what its expression names, as far as that is known before the input is."""
        name = self.name_of(wanted)
        return [quoted(reference.steps) for reference in self._references[name]] if name else [wanted]

    def bind(self, columns: Columns) -> dict[str, Derived]:
        bound: dict[str, Derived] = {}
        for name in self._expressions:
            self._bind(name, columns, bound, ())
        return bound

    def _bind(self, name: str, columns: Columns, bound: dict[str, Derived], waiting: Steps) -> Derived:
        if name in waiting:
            circle = " -> ".join([*waiting[waiting.index(name) :], name])
            raise sql.refusal(name, f"depends on itself: {circle}. Rename one of them.")
        if len(waiting) >= _LONGEST_CHAIN:
            raise _long_chain(waiting[0])
        if name in bound:
            return bound[name]
        inputs: dict[Steps, str | Derived] = {}
        for reference in self._references[name]:
            other = self.name_of(reference.steps[0])
            if other and other != name:  # in its own expression, a name means the stored column
                inputs[reference.steps[:1]] = self._bind(other, columns, bound, (*waiting, name))
            elif steps := columns.stored_part(reference.steps):
                inputs[steps] = quoted(steps)
                self.stored_types[quoted(steps)] = columns.resolve(
                    quoted(steps), "any", f"input.columns.{name}"
                ).type
            elif reference.must_exist:
                raise self._unknown(name, reference.steps[0], columns)
        self._refuse_twins(name, inputs, columns)
        chain = 1 + max(
            (source.chain for source in inputs.values() if isinstance(source, Derived)), default=0
        )
        if chain > _LONGEST_CHAIN:
            raise _long_chain(name)
        bound[name] = self._typed(
            Derived(name=name, expression=self._expressions[name], inputs=inputs, type=pa.null(), chain=chain)
        )
        return bound[name]

    def _unknown(self, name: str, word: str, columns: Columns) -> Exception:
        if word.lower() in sql.SESSION_WORDS:
            return sql.not_of_one_row(name, word)
        known = [*columns.names(), *(other for other in self._expressions if other != name)]
        return sql.refusal(name, f"uses {word!r}, which is no column of the input. {suggest(word, known)}")

    def _refuse_twins(self, name: str, inputs: Mapping[Steps, "str | Derived"], columns: Columns) -> None:
        spellings: dict[str, str] = {}
        for source in inputs.values():
            if isinstance(source, str):
                spelled = columns.resolve(source, "any", f"input.columns.{name}").name
                if spellings.setdefault(source.lower(), spelled) != spelled:
                    cause = (
                        f"uses {spelled!r} and {spellings[source.lower()]!r}, which SQL does not tell apart."
                    )
                    raise sql.refusal(
                        name, f"{cause} Give one of them a column of its own in [input.columns]."
                    )

    def _typed(self, derived: Derived) -> Derived:
        import duckdb

        empty = {}
        for steps, source in derived.inputs.items():
            empty[steps] = pa.nulls(
                0, working(self.stored_types[source]) if isinstance(source, str) else source.type
            )
        fine = {
            steps: values.type for steps, values in empty.items() if sql_times.has_nanoseconds(values.type)
        }
        nested = [steps for steps, type_ in fine.items() if kind(type_) == "nested"]
        wide = [steps for steps, values in empty.items() if sql_numbers.is_wide_decimal(values.type)]
        try:
            with sql.refusing_depth(derived.name):
                sql_numbers.require_casts(derived.name, derived.expression, wide)
                exact = sql_numbers.with_null_in_try(derived.expression)
                exact = sql_times.with_rests(derived.name, exact, fine.keys() - nested, nested)
            derived = replace(derived, expression=exact)
            type_ = derived._evaluate(empty, 0).type
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            raise sql.refusal(derived.name, f"cannot be computed: {_cause(error)}. Correct it.") from None
        return replace(derived, type=pa.string() if kind(type_) == "text" else type_)


def _long_chain(name: str) -> JobError:
    return sql.refusal(name, f"ends a chain of over {_LONGEST_CHAIN} derived columns. Merge some.")


def _nested(inputs: Mapping[Steps, pa.Array]) -> dict[str, pa.Array]:
    """Columns, with a struct of only the fields that were read around each path."""
    inner: dict[str, dict[Steps, pa.Array]] = {}
    for (first, *rest), values in inputs.items():
        inner.setdefault(first.lower(), {})[tuple(rest)] = values
    columns = {}
    for name, parts in inner.items():
        if () in parts:
            columns[name] = parts[()]
        else:
            fields = _nested(parts)
            columns[name] = pa.StructArray.from_arrays(list(fields.values()), list(fields))
    return columns


def _cause(error: Any) -> str:
    return str(error).strip().splitlines()[0].rstrip(". !")[:300]
