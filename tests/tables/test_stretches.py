"""A large text file gives the same rows to several workers as to one."""

import gzip
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ldp_kmeans.tables import csv_records, open_table, stretches
from tests.tables.helpers import SECRET, read, refusal, write


@contextmanager
def pieces_of(size):
    with (
        mock.patch.object(stretches, "PIECE_BYTES", size),
        mock.patch.object(csv_records, "MAX_LINE_BYTES", 40),
    ):
        yield


def rows_by_piece(path):
    return [piece.count_rows() for piece in open_table(str(path)).pieces]


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    notes=st.lists(
        st.sampled_from(["a", '"b,c"', '"\n7,a\n8,a\n"', '5"', '"""\n"', None]), max_size=25
    ),
    size=st.integers(15, 60),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_csv_cut_anywhere(tmp_path_factory, notes, size, line_end):
    notes = ["a", "a", *notes, "a"]
    lines = ["," if note is None else f"{row},{note}" for row, note in enumerate(notes)]
    content = "\n".join(["x,note", *lines, *[","] * 20, ""]).replace("\n", line_end)
    with pieces_of(size):
        values = read(write(tmp_path_factory.getbasetemp() / "cut.csv", content), ["x"])[1]
    expected = [np.nan if note is None else row for row, note in enumerate(notes)]
    np.testing.assert_array_equal(values[:, 0], expected)


@pytest.mark.parametrize(
    ("name", "top", "line"),
    [("t.csv", "x,note\n", '{},"a,b"\n'), ("t.jsonl", "\n", '{{"x": {}}}\n')],
)
def test_workers_share_a_file_and_errors_name_its_own_lines(tmp_path, name, top, line):
    content = top + "".join(map(line.format, range(100)))
    with pieces_of(200):
        path = write(tmp_path / name, content)
        assert read(path)[1][:, 0].tolist() == list(range(100))
        assert max(rows_by_piece(path)) < 30
        assert "line 102, column 'x'" in refusal(write(path, content + line.format(f'"{SECRET}"')))
        for whole in (gzip.compress(content.encode(), 0), content.encode("utf-16")):
            assert rows_by_piece(write(path, whole)) == [100]
