from simstudy.report.tables.rows import judged_value, keep_worst_marks


def test_only_the_worst_fifth_of_each_kind_keeps_its_mark():
    rows = [
        [judged_value("1", "means", size >= 4, size), judged_value("1", "coverages", size < 2, 0)]
        for size in range(20)
    ]
    assert keep_worst_marks(rows) == ["16 of the 20 means are clearly off; the worst 4 are marked."]
    assert [[place for place, row in enumerate(rows) if row[kind].mark] for kind in (0, 1)] == [
        [16, 17, 18, 19],
        [0, 1],
    ]
