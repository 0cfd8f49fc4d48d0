"""Tables whose cells are parted by spaces."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jinvade
from jinvade.io.matrices import read_square
from jinvade.io.sheets import read_delimited
from jinvade.io.study import FileSpec, Study

HEADER = ["colony", "census", "unmarked", "recaptured", "removed"]
numbers = st.integers(0, 1200).map(str)
whole = st.tuples(st.sampled_from(["A", "Birchwood"]), numbers, numbers, numbers, numbers)
gappy = st.tuples(st.sampled_from(["A", "Ash 7", "Old Oak Wood"]), numbers, *[numbers | st.just("")] * 3)
quick = settings(derandomize=True, max_examples=150, deadline=None, database=None)


def read(*lines, literal=False):
    notes = []
    rows = read_delimited("\n".join(lines), "t.txt", lambda row: len({*row} & {*HEADER}), notes, literal)
    return [[*row, *[""] * (5 - len(row))] for _, row in rows][1:], notes


@quick
@given(st.lists(whole, min_size=4, max_size=6), st.lists(gappy, max_size=3), st.data())
def test_aligned_columns_read_back_with_their_blanks_and_spaces(full, others, data):
    rows = [*map(list, full + others)]
    widths = [max(map(len, column)) for column in zip(HEADER, *rows, strict=True)]
    sides = data.draw(st.lists(st.sampled_from([str.ljust, str.rjust]), min_size=5, max_size=5))
    gap = data.draw(st.sampled_from([" ", "   "]))
    lines = [gap.join(side(*cell) for side, *cell in zip(sides, row, widths, strict=True)) for row in [HEADER, *rows]]
    assert read(*lines) == (rows, [])


@quick
@given(st.lists(whole | gappy, min_size=1, max_size=6))
def test_cells_one_space_apart_read_back_with_their_blanks(rows):
    lines = [" ".join(f'"{cell}"' if " " in cell else cell for cell in row) for row in [HEADER, *rows]]
    assert read(*lines) == ([*map(list, rows)], [])


@quick
@given(st.lists(whole, min_size=1, max_size=6), st.randoms(use_true_random=False))
def test_whole_rows_read_back_however_they_are_spaced(rows, random):
    lines = ["".join(" " * random.randint(k > 0, 9) + cell for k, cell in enumerate(row)) for row in [HEADER, *rows]]
    assert read(*lines) == ([*map(list, rows)], [])


def test_a_blank_that_cannot_be_placed_is_reported():
    rows, (note,) = read(" ".join(HEADER), "A  1 12  0 0", "A 2   8 3")
    assert rows[1] == ["A", "2", "8", "3", ""]
    assert "(row 3)" in note


def test_a_space_after_the_header_makes_no_room_for_a_split_name(tmp_path):
    rows = [f"Oak {k} 12 3" for k in range(1, 6)]
    (tmp_path / "c.txt").write_text("\n".join(["colony census unmarked removed ", *rows, "Ash 7 1 9 2"]))
    said = jinvade.check({"model": "counts", "data": {"censuses": str(tmp_path / "c.txt")}})
    assert "5 of 6 used" in said
    assert "too many cells" in said


@pytest.mark.parametrize("index", [False, True])
def test_a_printed_data_frame_is_read(tmp_path, index):
    rows = [["Ash 7", 1, 12, 0, 0], ["Ash 7", 2, 8, "", 3], ["Oak", 1, 9, 0, 0], ["Oak", 2, 5, 2, 0]]
    (tmp_path / "c.txt").write_text(pd.DataFrame(rows, columns=HEADER).to_string(index=index))
    jinvade.check({"model": "counts", "data": {"censuses": str(tmp_path / "c.txt")}}, tidy=tmp_path / "tidy.csv")
    rows[1][3] = 0
    assert pd.read_csv(tmp_path / "tidy.csv").to_numpy().tolist() == rows


def test_an_old_run_keeps_the_reading_that_it_began_with():
    assert read(" ".join(HEADER), "A 2 8  3", literal=True) == ([["A", "2", "8", "3", ""]], [])


@pytest.mark.parametrize(
    "text",
    [
        "A B C\nA 0\nB 40 0\nC 700 55 0",
        "patch,A,B,C\nA\nB,40\nC,700,55",
        "patch   A   B   C\nA       0  40 700\nB           0  55\nC               0",
    ],
)
def test_a_triangle_of_distances_needs_no_marks_for_its_other_half(tmp_path, text):
    (tmp_path / "d.txt").write_text(text)
    labels, values, _ = read_square(Study("s", "", tmp_path, {}), FileSpec(file="d.txt"), "distances")
    assert labels == ["A", "B", "C"]
    assert np.fmax(values, values.T)[np.triu_indices(3, 1)].tolist() == [40, 700, 55]


def test_a_name_may_overhang_its_header_on_either_side():
    rows = [["A", "1", "2", "3", "4"]] * 2 + [["Old Oak Wood", "1", "", "", "4"]]
    for side in (str.ljust, str.rjust):
        lines = [
            " ".join([side(row[0], 12), *map(str.ljust, row[1:], map(len, HEADER[1:]))]) for row in [HEADER, *rows]
        ]
        assert read(*lines) == (rows, [])
