"""One name and one type for each column that a job uses, from all its files and folders."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from qband_dist import roles
from qband_dist.errors import InputError
from qband_dist.lake import partitions
from qband_dist.lake.footers import Footer
from qband_dist.lake.listing import DataFile, Listing
from qband_dist.values import NANOSECONDS, NUMBERS, kind, plain, working


class Column(NamedTuple):
    name: str  # as the data spells it
    type: pa.DataType
    guessed: bool  # from folder names alone


@dataclass
class _Sample:
    """Files that have the same columns and keys."""

    file: DataFile
    footer: Footer
    count: int = 0


class Columns:
    def __init__(self, listing: Listing, footers: Sequence[Footer]) -> None:
        self._listing = listing
        samples: dict[tuple[object, ...], _Sample] = {}
        any_rows = any(footer.rows for footer in footers)
        for file, footer in zip(listing.files, footers, strict=True):
            if footer.rows or not any_rows:  # writers give an empty file whatever columns they like
                look = id(footer.schema), footer.legacy_times, tuple(file.keys)
                samples.setdefault(look, _Sample(file, footer)).count += 1
        self._samples = list(samples.values())

    def names(self) -> list[str]:
        found = (
            name for sample in self._samples for name in (*sample.footer.schema.names, *sample.file.keys)
        )
        return list(
            dict.fromkeys([*found, *(self._listing.declared if self._listing.delta_versions else ())])
        )

    def resolve(self, wanted: str, role: str, setting: str) -> Column:
        """`role` is "x", "y" or "key"."""
        spellings: Counter[str] = Counter()
        stored: list[tuple[pa.DataType, _Sample, str]] = []
        lacking, texts = None, set[str | None]()
        for sample in self._samples:
            schema, url = sample.footer.schema, sample.file.url
            if name := roles.find_column(wanted, schema.names, setting, url):
                roles.check_type(role, setting, name, dict(zip(schema.names, schema.types, strict=True)), url)
                stored.append((schema.field(name).type, sample, name))
            elif name := roles.find_column(wanted, sample.file.keys, setting, url):
                texts |= self._listing.key_texts[name]
            else:
                lacking = lacking or url
                continue
            spellings[name] += sample.count

        declared = roles.find_column(wanted, self._listing.declared, "input.types", "the job")
        if declared and self._listing.delta_versions:  # a file from before the column was added holds nulls
            roles.check_type(role, setting, declared, self._listing.declared, "the Delta table")
            return Column(declared, self._listing.declared[declared], False)
        if not spellings:
            raise roles.missing_column(wanted, self.names(), setting, "the input")
        if lacking:
            raise InputError(
                f"{setting} = {wanted!r} is missing from {lacking}. Add it there, or move that file out of the input."
            )
        name = wanted if wanted in spellings else spellings.most_common(1)[0][0]
        type_ = _common(stored, role, f"{setting} = {wanted!r}")
        guessed = declared is None and kind(type_) == "null" and bool(texts)
        type_ = (
            self._listing.declared[declared]
            if declared
            else partitions.guess_type(texts)
            if guessed
            else type_
        )
        if role in roles.KINDS and kind(type_) not in (*roles.KINDS[role], "null"):
            raise InputError(
                f"{setting} = {wanted!r} is a partition key that is read as {kind(type_)}, and a band needs numbers. "
                f'Give its type, such as input.types = {{ {name} = "date" }}.'
            )
        return Column(name, type_, guessed)


def _common(stored: list[tuple[pa.DataType, _Sample, str]], role: str, what: str) -> pa.DataType:
    """The narrowest type that holds every file's values."""
    stored = [entry for entry in stored if kind(entry[0]) != "null"]
    zoned = any(kind(type_) == "zoned timestamp" for type_, _, _ in stored)
    types = [
        pa.timestamp("ns", "UTC") if zoned and name in sample.footer.legacy_times else type_
        for type_, sample, name in stored
    ]
    families = ["number" if kind(type_) in NUMBERS else kind(type_) for type_ in types]
    if len(set(families)) > 1:
        files: Counter[str] = Counter()
        for family, (_, sample, _) in zip(families, stored, strict=True):
            files[family] += sample.count
        usual, odd = (
            families.index(family) for family, _ in (files.most_common()[0], files.most_common()[-1])
        )
        raise InputError(
            f"{what} holds {kind(types[odd])} in {stored[odd][1].file.url}, but {kind(types[usual])} in other files. "
            "Write that file again with their type."
        )
    if not types:
        return pa.null()
    if role == "y" and families[0] == "number":
        return pa.float64()
    return widest(types)


def widest(types: Sequence[pa.DataType]) -> pa.DataType:
    """For types of one kind, or numbers of any."""
    first, kinds = plain(types[0]), {kind(type_) for type_ in types}
    if kinds <= {"text", "bytes"} and all(pa.types.is_dictionary(type_) for type_ in types):
        return pa.dictionary(pa.int32(), first)
    if len(set(types)) == 1 and not pa.types.is_dictionary(types[0]):
        return types[0]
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
