import csv
import io
from contextlib import suppress
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.tables import text
from tests.tables.helpers import SECRET, WRITERS, read, refusal, write

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=50)
cells = st.none() | st.floats()
notes = st.text('ab1é,;\t"\n ', max_size=6)
ids = st.text("07aé", min_size=1, max_size=3)
tables = st.lists(st.tuples(ids, cells, cells, notes), min_size=1, max_size=8)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def assert_same(path, rows, **options):
    _, values, users = read(path, ["x", "y"], "id", **options)
    np.testing.assert_array_equal(values, np.array([row[1:3] for row in rows], float))
    assert users == [row[0] for row in rows]


@pytest.mark.parametrize("name", WRITERS)
@seeded
@given(rows=tables)
def test_every_format_returns_exactly_what_was_written(folder, name, rows):
    columns = dict(zip(["id", "x", "y", "note"], map(list, zip(*rows))))
    assert_same(WRITERS[name](folder / f"t.{name}", columns), rows)


@settings(seeded, max_examples=120)
@given(
    rows=tables,
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    chunk_bytes=st.integers(4, 200),
)
def test_any_dialect_cut_anywhere(
    folder, rows, delimiter, decimal, line_end, quoting, encoding, chunk_bytes
):
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerow(["id", "x", "y", "note"])
    for user, *point, note in rows:
        numbers = ["" if cell is None else repr(cell).replace(".", decimal) for cell in point]
        writer.writerow([user, *numbers, note])
    path = write(folder / "dialect.csv", stream.getvalue().encode(encoding))
    with mock.patch.object(text, "CHUNK_BYTES", chunk_bytes):
        assert_same(path, rows, decimal=decimal)


@seeded
@given(
    above=st.lists(st.sampled_from(["1,a", "", ",", '2,"b\r\nc"', '3,5"']), max_size=12),
    chunk_bytes=st.integers(4, 40),
)
def test_the_line_of_a_bad_cell_is_exact(folder, above, chunk_bytes):
    start = "\r\n".join(["x,note", "1,a", "1,a", *above, ""])
    path = write(folder / "bad.csv", f"{start}{SECRET},a\r\n")
    line = start.count("\n") + 1
    with mock.patch.object(text, "CHUNK_BYTES", chunk_bytes):
        assert f"line {line}, column 'x'" in refusal(path, ["x"])


@pytest.mark.parametrize("name", WRITERS)
@seeded
@given(place=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255))
def test_a_damaged_file_is_read_or_refused_without_its_values(folder, name, place, byte):
    path = WRITERS[name](folder / f"damaged.{name}", {"id": [SECRET] * 9, "x": list(range(9))})
    content = bytearray(path.read_bytes())
    content[int(place * len(content))] = byte
    with suppress(InputError):
        _, values, users = read(write(path, content), ["x"], "id")
        assert len(values) == len(users)
        return
    assert str(path) in refusal(path, ["x"], "id")
