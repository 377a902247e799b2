from hypothesis import given
from hypothesis import strategies as st

from fmcure_core.output.tables import Table


@given(st.lists(st.lists(st.integers(1, 5), min_size=1, max_size=6), min_size=1, max_size=3))
def test_a_long_latex_table_never_leaves_a_row_without_its_labels(sections):
    rows = []
    for number, blocks in enumerate(sections):
        rows.append(f"section {number}")
        rows += [["" if row else "scenario", f"of {number}"] for size in blocks for row in range(size)]
    pages = Table(["a", "b"], rows).latex(rows_per_page=8).split("\\midrule\n")[1:]
    bodies = [page.split("\n\\bottomrule")[0].splitlines() for page in pages]
    assert sum(" & of " in line for body in bodies for line in body) == len(rows) - len(sections)
    for heading, first, *rest in bodies:
        assert first.startswith("scenario & of ")
        assert f"section {first.split()[3]}" in heading
        assert len(rest) + 2 <= 8


def test_long_notes_take_the_place_of_rows():
    rows = [["a", "b"]] * 46
    floats = [
        Table(["a", "b"], rows, notes=["x" * size]).latex().count("begin{table}") for size in (100, 800)
    ]
    assert floats == [1, 2]


def test_a_wide_latex_table_goes_on_with_its_labels_and_whole_groups():
    groups = ["", *(f"group {place // 2}" for place in range(20))]
    row = ["mine", *(f"{place:.9f}" for place in range(20))]
    floats = Table(["Method", *"ab" * 10], [row], groups, name="a b").latex().split("\\clearpage")
    bodies = [each.split("\\midrule\n")[1].split(" \\\\")[0].split(" & ") for each in floats]
    assert len(bodies) > 1
    assert all(body[0] == "mine" and len(body) % 2 for body in bodies)
    assert [cell for body in bodies for cell in body[1:]] == row[1:]
    assert [each.count(r"\label{tab:a-b}") for each in floats] == [1] + [0] * (len(floats) - 1)
