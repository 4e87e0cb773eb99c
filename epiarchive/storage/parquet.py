"""The bytes of one Parquet file: how rows are laid out, and how the wanted ones are found again."""

from collections.abc import Iterator, Sequence
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from epiarchive.core.changes import FIRST_DAY, LAST_DAY
from epiarchive.storage.store import Query


def encode(groups: Sequence[pa.Table], labels: Sequence[str]) -> pa.Buffer:
    """One row group for each table. Rows are sorted by track, so dates move in small steps."""
    schema, sink = groups[0].schema, pa.BufferOutputStream()
    dates = [field.name for field in schema if field.type == pa.date32()]
    with pq.ParquetWriter(
        sink,
        schema,
        use_dictionary=list(labels),
        column_encoding=dict.fromkeys(dates, "DELTA_BINARY_PACKED"),
        write_statistics=[*labels, *dates],
        write_batch_size=len(groups[0]),
        store_schema=False,
    ) as writer:
        for group in groups:
            writer.write_table(group)
    return sink.getvalue()


def decode(
    content: bytes | pa.Buffer, labels: Sequence[str], columns: Sequence[str], query: Query
) -> pa.Table:
    """Some columns of the rows that the query asks for."""
    file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=list(range(len(labels))))
    names = file.schema_arrow.names
    tests = list(_tests(query, labels, "through" in names))
    groups = [g for g in range(file.num_row_groups) if _may_hold(file.metadata, g, query, labels)]
    needed = {*columns, *(column for column, _, _ in tests)}
    # By number, since Arrow takes a dot in a column's name for a path.
    places = [place for place, name in enumerate(names) if name in needed]
    table = file.reader.read_row_groups(groups, places, use_threads=False)
    passed = [pc.fill_null(test(table[column], bound), True) for column, test, bound in tests]
    table = table.select(columns)
    return table.filter(reduce(pc.and_, passed)) if passed else table


def _tests(query: Query, labels: Sequence[str], is_scope: bool) -> Iterator[tuple]:
    """Each condition as a column, a comparison and what it is compared with."""
    for place, values in query.where.items():
        yield labels[place], pc.is_in, pa.array(values, pa.string())
    for column, test, day in (
        ("version", pc.less_equal, query.until),
        ("time_value", pc.less_equal, query.last),
        ("through" if is_scope else "time_value", pc.greater_equal, query.first),
        ("version" if is_scope else "superseded", pc.greater, query.since),
    ):
        if FIRST_DAY < day < LAST_DAY:
            yield column, test, pa.scalar(int(day), pa.date32())


def _may_hold(metadata: pq.FileMetaData, group: int, query: Query, labels: Sequence[str]) -> bool:
    for place, values in query.where.items():
        statistics = metadata.row_group(group).column(place % len(labels)).statistics
        if statistics is not None and statistics.has_min_max:
            low, high = statistics.min, statistics.max
            if not any(low <= value <= high for value in values):
                return False
    return True
