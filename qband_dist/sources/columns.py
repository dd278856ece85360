"""One name and one type for each column that a job uses, from all its files, folders and tables."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from qband_dist.arrow_types import NANOSECONDS, NUMBERS, is_period, kind, plain, working
from qband_dist.errors import InputError
from qband_dist.rows import KINDS, check_type, holds_periods, is_a_frame, missing_column
from qband_dist.sources import partitions
from qband_dist.sources.base import Listing
from qband_dist.sources.footers import Footer
from qband_dist.sources.nested import Path, find_key, find_path, leaves_of, named_types, quoted
from qband_dist.sources.parquet import VARIANT, with_names_of
from qband_dist.window import not_a_time

_EXTENSION = b"ARROW:extension:name"


class Column(NamedTuple):
    name: str  # as the data spells it
    type: pa.DataType
    guessed: bool = False  # from folder names alone
    in_map: bool = False  # where any name is a key, a misspelt one too
    is_legacy_time: bool = False  # INT96 in all files, in which Spark and Hive write instants


@dataclass(kw_only=True)
class _Sample:
    """A table, or files that have the same columns and keys."""

    where: str  # the table, or the first of the files
    schema: pa.Schema
    is_table: bool = False
    keys: Collection[str] = ()  # in folder names
    legacy_times: frozenset[int] = frozenset()
    files: int = 0


class _Stored(NamedTuple):
    path: Path
    sample: _Sample

    @property
    def is_legacy_time(self) -> bool:
        path, sample = self
        return kind(path.type) == "timestamp" and path.leaves(sample.schema)[-1] in sample.legacy_times


class Columns:
    def __init__(
        self, listing: Listing, footers: Sequence[Footer], declared: Mapping[str, pa.DataType]
    ) -> None:
        """`declared` are the types of input.types."""
        self._key_texts, self._declared = listing.key_texts, declared
        samples: dict[object, _Sample] = {}
        any_rows = any(footer.shape.rows for footer in footers)
        for file, footer in zip(listing.files, footers, strict=True):
            # A table's schema speaks for its files: one from before a column was added holds nulls.
            if (schema := file.source.schema()) is not None:
                sample = _Sample(where=file.source.name, schema=schema, is_table=True)
                samples.setdefault(file.source, sample).files += 1
            elif footer.shape.rows or not any_rows:  # writers give an empty file whatever columns they like
                sample = _Sample(
                    where=file.url, schema=footer.schema, keys=file.keys, legacy_times=footer.legacy_times
                )
                samples.setdefault((id(footer.schema), footer.legacy_times, *file.keys), sample).files += 1
        self._samples = list(samples.values())

    def names(self) -> list[str]:
        """Columns, paths into structs, and keys."""
        names = []
        for sample in self._samples:
            names += [*sample.schema.names, *dict(named_types(sample.schema)), *sample.keys]
        return list(dict.fromkeys(names))

    def leaves(self) -> list[tuple[str, ...]]:
        """The steps to each column, field of a struct and key. Files may spell one in different letter cases."""
        found: dict[tuple[str, ...], None] = {}
        for sample in self._samples:
            own = [*(steps for steps, _ in leaves_of(sample.schema)), *((key,) for key in sample.keys)]
            earlier = {quoted(steps).lower() for steps in found}
            found |= dict.fromkeys(steps for steps in own if quoted(steps).lower() not in earlier)
        return list(found)

    def stored_part(self, steps: tuple[str, ...]) -> tuple[str, ...]:
        """The longest start of a dotted name that is a column, a key, or a path through structs alone."""
        for length in range(len(steps), 0, -1):
            name = quoted(steps[:length])
            for sample in self._samples:
                path = find_path(name, sample.schema, "input.columns", sample.where)
                if (path and not path.enters_map) or find_key(
                    name, sample.keys, "input.columns", sample.where
                ):
                    return steps[:length]
        return ()

    def resolve(
        self, wanted: str, role: str, setting: str, also_known: Sequence[str] = (), may_lack: bool = False
    ) -> Column:
        """`role` is that of a `Use`, or "any" for an expression's input. A typo may mean one of `also_known`.

        With `may_lack`, the column is null in the files that do not have it.
        """
        spellings: Counter[str] = Counter()
        stored, lacking, texts = list[_Stored](), list[str](), set[str | None]()
        for sample in self._samples:
            if path := find_path(wanted, sample.schema, setting, sample.where):
                _check_role(role, setting, path, sample)
                stored.append(_Stored(path, sample))
                spellings[path.name] += sample.files
            elif key := find_key(wanted, sample.keys, setting, sample.where):
                texts |= self._key_texts[key]
                spellings[key] += sample.files
            else:
                lacking.append(sample.where)
        if not spellings:
            raise missing_column(wanted, [*self.names(), *also_known], setting, "the input")
        name = wanted if wanted in spellings else spellings.most_common(1)[0][0]
        if lacking and not may_lack:
            raise InputError(
                f"{setting} = {name!r} is missing from {lacking[0]}. Add it there, or move that out of the input."
            )

        type_, guessed = _common(stored, role, f"{setting} = {name!r}"), False
        declared = find_key(wanted, self._declared, "input.types", "the job")
        if declared and not any(each.sample.is_table for each in stored):
            type_ = self._declared[declared]
        elif kind(type_) == "null" and texts:
            type_, guessed = partitions.guess_type(texts), True
        if role in KINDS and kind(type_) not in (*KINDS[role], "null"):
            raise InputError(
                f"{setting} = {wanted!r} is a partition key that is read as {kind(type_)}, and a band needs numbers. "
                f'Give its type, such as input.types = {{ {name} = "date" }}.'
            )
        return Column(
            name=name,
            type=type_,
            guessed=guessed,
            in_map=any(each.path.enters_map for each in stored),
            is_legacy_time=bool(stored) and all(each.is_legacy_time for each in stored),
        )


def _check_role(role: str, setting: str, path: Path, sample: _Sample) -> None:
    type_, where = plain(path.type), f"{setting} = {path.name!r}"
    if type_ == VARIANT:
        raise InputError(
            f"{where} is a variant in {sample.where}, which qband cannot read. Extract it upstream."
        )
    # Arrow knows the type of Periods only in a process where pandas has met one. A frame's result keeps it for a key.
    notes = sample.schema.field(path.steps[0].place).metadata or {}
    only_tells_apart = role in ("block", "unit") or (role == "by" and is_a_frame(sample.where))
    if (is_period(path.type) or notes.get(_EXTENSION) == b"pandas.period") and not only_tells_apart:
        raise holds_periods(where)
    if role == "any":
        return
    if pa.types.is_struct(type_) or pa.types.is_map(type_):
        inner = next(named_types(type_))[0] if pa.types.is_struct(type_) else "KEY"
        raise InputError(
            f"{where} holds {type_} in {sample.where}. Name a part of it, as '{path.name}.{inner}'."
        )
    if kind(type_) == "nested":
        raise InputError(
            f"{where} holds {type_} in {sample.where}. Flatten it upstream, or take an element in [input.columns]."
        )
    if role == "time" and kind(type_) in NUMBERS:  # beside folders that spell dates, it would be cast to one
        raise not_a_time(path.name, kind(type_))
    check_type(role, setting, path.name, dict(named_types(sample.schema)) | {path.name: type_}, sample.where)


def _common(stored: list[_Stored], role: str, what: str) -> pa.DataType:
    """The narrowest type that holds every file's values."""
    stored = [each for each in stored if kind(each.path.type) != "null"]
    any_zoned = any(kind(each.path.type) == "zoned timestamp" for each in stored)
    types, files = [], Counter[str]()
    for each in stored:
        types.append(pa.timestamp("ns", "UTC") if any_zoned and each.is_legacy_time else each.path.type)
        files[_family(types[-1])] += each.sample.files
    if len(files) > 1:
        families, ranked = [_family(type_) for type_ in types], [family for family, _ in files.most_common()]
        usual, odd = families.index(ranked[0]), families.index(ranked[-1])
        raise InputError(
            f"{what} holds {kind(types[odd])} in {stored[odd].sample.where}, but {kind(types[usual])} in other files. "
            "Write that file again with their type."
        )
    if not types:
        return pa.null()
    if role == "y" and "number" in files and len(set(map(plain, types))) > 1:
        return pa.float64()
    try:
        return widest(types)
    except pa.ArrowException as error:
        raise InputError(
            f"{what} has no type that fits all files ({error}). Write them with one type."
        ) from None


def _family(type_: pa.DataType) -> str:
    return "number" if kind(type_) in NUMBERS else kind(type_)


def widest(types: Sequence[pa.DataType]) -> pa.DataType:
    """The narrowest type that holds the values of types of one kind, or of numbers of any."""
    first, kinds = plain(types[0]), {kind(type_) for type_ in types}
    if kinds <= {"text", "bytes"} and all(pa.types.is_dictionary(type_) for type_ in types):
        return pa.dictionary(pa.int32(), first)
    if kinds != {"nested"} and len(set(types)) == 1 and not pa.types.is_dictionary(types[0]):
        return types[0]
    if kinds == {"bytes"} and {plain(type_) for type_ in types} == {pa.binary(16)}:  # UUIDs, marked or not
        return first
    if kinds == {"nested"}:
        types = [with_names_of(plain(type_), plain(type_)) for type_ in types]
    if kinds <= {"text", "bytes"}:
        return pa.string() if kinds == {"text"} else pa.binary()
    if "float" in kinds and len(kinds) > 1:
        return pa.float64()
    if pa.types.is_timestamp(first):
        zones = {plain(type_).tz for type_ in types}
        return pa.timestamp(
            min((plain(t).unit for t in types), key=NANOSECONDS.__getitem__),
            "UTC" if len(zones) > 1 else first.tz,
        )
    if kinds == {"integer", "decimal"}:
        types = [pa.decimal128(20, 0) if kind(type_) == "integer" else type_ for type_ in types]
    schemas = [pa.schema([("column", working(type_))]) for type_ in types]
    return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
