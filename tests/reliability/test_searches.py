"""The checker's own look at tables and logs finds what is there."""

import uuid

import pytest

from reliability.checker import database
from reliability.checker.markers import Search, logs_holding

ADD_JOB = "INSERT INTO jobs (id, kind, status, payload) VALUES ($1, 'any', $2, $3)"


@pytest.mark.parametrize("text", ["Fictionwell", "ada@FICTIONWELL.org", b"Fictionwell".hex()])
def test_a_marker_is_found_in_any_case_in_hex_and_across_chunks(text):
    search = Search(["Fictionwell"])
    for byte in f"before {text} after".encode():
        search.feed(bytes([byte]))

    assert search.found


def test_only_the_log_with_a_marker_is_named(tmp_path):
    (tmp_path / "clean.log").write_text("Fiction, well")
    (tmp_path / "dirty.log").write_text("Fictionwell")

    assert logs_holding(tmp_path.iterdir(), ["Fictionwell"]) == ["the log dirty.log"]


async def test_a_marker_is_found_in_bytes_that_postgres_has_compressed(postgres, sql):
    assert await database.tables_holding(postgres.url, ["Fictionwell"]) == []

    await sql.execute(ADD_JOB, uuid.uuid4(), "done", b"x" * 50_000 + b"Fictionwell")

    assert await database.tables_holding(postgres.url, ["Fictionwell"]) == ["the table jobs"]


@pytest.mark.parametrize(
    ("rows", "status"), [(database.UNFINISHED, "pending"), (database.GIVEN_UP, "parked")]
)
async def test_rows_are_counted_by_their_state(postgres, sql, rows, status):
    for each in ("done", status):
        await sql.execute(ADD_JOB, uuid.uuid4(), each, None)

    assert await database.count(postgres.url, rows) == dict.fromkeys(rows, 0) | {"jobs": 1}
