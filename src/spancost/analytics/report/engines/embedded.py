"""DuckDB, in this process, with a copy of the rows in a temporary file. It downloads nothing."""

import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, get_type_hints

import duckdb

from spancost.core.types import DONE, PENDING_STAGES, SUMMED
from spancost.ledger.rows import COLUMNS_SQL, Row, attributes_text
from spancost.ledger.summed_columns import USUAL_PARTS, USUAL_TYPES, SummedColumns, summed_columns, tokens_text
from spancost.support.errors import ConfigError

SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "preserve_insertion_order": False,
    "memory_limit": "600MB",  # beyond it, sums go through the disk
    "threads": min(os.cpu_count() or 1, 4),  # each needs its share of that
}
_POINTER = "'/' || replace(replace(key, '~', '~0'), '/', '~1')"
_MACROS = (
    "intDiv(a, b) AS a // b",
    "cityHash64(text) AS hash(text)",
    f"JSONExtractString(text, key) AS coalesce(json_extract_string(text, {_POINTER}), '')",
    f"JSONExtractInt(text, key) AS coalesce(json_extract(text, {_POINTER})::BIGINT, 0)",
    f"JSONHas(text, key) AS json_exists(text, {_POINTER})",
    "JSONExtractKeys(text) AS json_keys(text)",
)
_COLUMNS = {
    name: "VARCHAR" if kind is str else "BIGINT"
    for name, kind in (get_type_hints(Row) | get_type_hints(SummedColumns) | {"written_ns": int}).items()
}
_FETCHED = 5000
# A result has other span ids in each source, so it goes by its response's id, much as in `ledger/results.py`.
_RESULTS_ONCE = f"""
    DELETE FROM calls WHERE stage IN {PENDING_STAGES} AND EXISTS (
        SELECT 1 FROM calls AS line WHERE line.stage = '{DONE}' AND line.job <> '' AND line.job = calls.job
        UNION ALL SELECT 1 FROM calls AS line WHERE line.stage = '{DONE}' AND line.job = calls.response_id
    );
    DELETE FROM calls WHERE stage <> '' AND rowid IN (
        SELECT rowid FROM calls WHERE response_id IN (SELECT response_id FROM calls WHERE stage <> '')
        QUALIFY 1 < row_number() OVER (
            PARTITION BY response_id
            ORDER BY if(cost_nanos > 0, 0, if(stage = '', 2, 1)), stage IN {PENDING_STAGES}, stage = '{SUMMED}',
                stage <> '', start_ns, trace_id, span_id
        )
    )"""


@contextmanager
def _in_words() -> Iterator[None]:
    """Such as a full disk, or a ledger's row that someone else wrote."""
    try:
        yield
    except duckdb.Error as error:
        raise ConfigError(f"the calls cannot be summed: {str(error).splitlines()[0][:300]}") from None


class Embedded:
    calls = "calls"

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="spancost-")
        self._database = duckdb.connect(os.path.join(self._folder.name, "calls.duckdb"), config=SETTINGS)
        self._database.execute("SET enable_progress_bar = false")
        for macro in _MACROS:
            self._database.execute(f"CREATE MACRO {macro}")
        self._database.execute(f"CREATE TABLE calls ({_declared(_COLUMNS)})")

    @_in_words()
    def add_rows(self, rows: Iterable[Row]) -> None:
        lines = (dict(zip(_COLUMNS, (*row, *summed_columns(row), 0), strict=True)) for row in rows)
        self._with_lines("INSERT INTO calls SELECT * FROM {}", _COLUMNS, lines)
        self._database.execute(_RESULTS_ONCE)

    @_in_words()
    def replace_traces(self, traces: Iterable[str], rows: Iterable[Row]) -> None:
        with self._transaction():
            sql = "DELETE FROM calls WHERE trace_id IN (SELECT id FROM {})"
            self._with_lines(sql, {"id": "VARCHAR"}, ({"id": trace} for trace in traces))
            self.add_rows(rows)

    def take_out(self, traces: Iterable[str]) -> Iterator[Row]:
        """Remove their rows, and give them in order of trace and span."""
        with _in_words():
            self._database.execute(f"CREATE OR REPLACE TABLE taken AS SELECT {COLUMNS_SQL} FROM calls LIMIT 0")
            sql = f"INSERT INTO taken SELECT {COLUMNS_SQL} FROM calls WHERE trace_id IN (SELECT id FROM {{}})"
            self._with_lines(sql, {"id": "VARCHAR"}, ({"id": trace} for trace in traces))
            self._database.execute("DELETE FROM calls WHERE trace_id IN (SELECT trace_id FROM taken)")
        return map(Row._make, self.rows("SELECT * FROM taken ORDER BY trace_id, span_id", {}))

    @_in_words()
    def add_stream(self, stream: object, replaces_from_ns: int | None = None) -> None:
        """Arrow with a row's fields and `written_ns`. SQL does what `summed_columns` does, but quicker."""
        with self._registered(stream), self._transaction():
            if replaces_from_ns is not None:
                self._database.execute("DELETE FROM calls WHERE written_ns >= ?", [replaces_from_ns])
            self._database.execute(_FROM_STREAM)
            self._derive("tokens", "usage", tokens_text, where="tokens = ''")
            # The first release stored halves of surrogate pairs, which DuckDB does not take for JSON.
            is_broken = r"contains(attributes, '\ud') AND NOT json_valid(attributes)"
            self._derive("attributes", "attributes", lambda text: attributes_text(json.loads(text)), is_broken)

    def digest(self, since_ns: int, before_ns: int) -> tuple[int, ...]:
        """As the ledger's own."""
        period = f"written_ns >= {since_ns:d} AND written_ns < {before_ns:d}"
        sums = "count(*), sum(cost_nanos), count(nullif(doubts, '')), sum(revision)"
        (found,) = self.rows(f"SELECT {sums} FROM calls WHERE {period}", {})
        return tuple(int(each or 0) for each in found)

    def rows(self, sql: str, values: Mapping[str, str]) -> Iterator[Sequence[Any]]:
        """One query at a time: the next one ends this one."""
        with _in_words():
            result = self._database.execute(sql, {name: values[name] for name in re.findall(r"\$(\w+)", sql)})
            while some := result.fetchmany(_FETCHED):
                yield from some

    def each_of(self, array: str) -> str:
        return f"unnest({array})"

    def quantile(self, share: float, number: str) -> str:
        return f"quantile_cont({number}, {share})"

    def day_text(self, days: str, form: str) -> str:
        return f"strftime(DATE '1970-01-01' + ({days})::INTEGER, '{form}')"

    def table_of(self, columns: Sequence[str], rows: Sequence[Sequence[int]]) -> str:
        listed = ", ".join(f"({', '.join(map(str, row))})" for row in rows)
        typed = ", ".join(f"col{at}::BIGINT AS {name}" for at, name in enumerate(columns))
        return f"(SELECT {typed} FROM (VALUES {listed}))"

    def close(self) -> None:
        self._database.close()
        self._folder.cleanup()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._database.begin()
        try:
            yield
            self._database.commit()
        except BaseException:
            self._database.rollback()
            raise

    @contextmanager
    def _registered(self, stream: object) -> Iterator[None]:
        self._database.register("stream", stream)
        try:
            yield
        finally:
            self._database.unregister("stream")

    def _derive(self, column: str, source: str, derive: Callable[[str], str], where: str) -> None:
        found = self.rows(f"SELECT DISTINCT {source} FROM calls WHERE {where}", {})
        self._with_lines(
            f"UPDATE calls SET {column} = derived FROM {{}} WHERE {where} AND {source} = original",
            {"original": "VARCHAR", "derived": "VARCHAR"},
            ({"original": text, "derived": derive(text)} for (text,) in found),
        )

    def _with_lines(self, sql: str, columns: Mapping[str, str], lines: Iterable[Mapping[str, Any]]) -> None:
        """Python's values go in through a file, since binding them takes a hundred times as long."""
        with open(path := os.path.join(self._folder.name, "lines.json"), "w", encoding="ascii") as file:
            file.writelines(f"{json.dumps(line)}\n" for line in lines)
        if os.path.getsize(path):
            self._database.execute(
                sql.format(f"read_json(?, format = 'newline_delimited', columns = {columns})"), [path]
            )
        os.remove(path)


def _declared(columns: Mapping[str, str]) -> str:
    return ", ".join(f'"{name}" {kind}' for name, kind in columns.items())


def _from_stream() -> str:
    def parsed(column: str, names: Sequence[str]) -> str:
        return f"json_transform({column}::VARCHAR, '{json.dumps(dict.fromkeys(names, 'BIGINT'))}')"

    def has_only(column: str, names: Sequence[str], number: str) -> str:
        return f"""regexp_full_match({column}::VARCHAR, '[{{](?:"(?:{"|".join(names)})":{number},?)*[}}]')"""

    numbers = [f"counts.{name}" for name in USUAL_PARTS] + [f"amounts.{kind}" for kind in USUAL_TYPES]
    return f"""
        INSERT INTO calls
        SELECT {COLUMNS_SQL}, is_usual, {", ".join(f"coalesce({each}, 0)" for each in numbers)},
            if(is_usual, '{{}}', ''), written_ns
        FROM (
            SELECT *, {parsed("usage", USUAL_PARTS)} AS counts, {parsed("costs", USUAL_TYPES)} AS amounts,
                {has_only("usage", ("input", "output", *USUAL_PARTS), "[0-9]{1,9}")}
                AND {has_only("costs", USUAL_TYPES, "[1-9][0-9]*")} AS is_usual
            FROM stream
        )"""


_FROM_STREAM = _from_stream()
