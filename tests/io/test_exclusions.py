import pytest

from tests.io.files import LONG, noted

TABLE = "who,site,dose,a,b\n1,Bonn,0.5,1,2\n1,Köln,1,3,4\n\n01,Bonn,1.0,5,6\n2,,2,7,8\n"


@pytest.mark.parametrize(
    ("entry", "rows"),
    [
        (3, (3,)),
        ("2-5", (2, 3, 5)),
        ("site=Bonn", (2, 5)),
        ("Site = köln", (3,)),
        ("site=", (6,)),
        ("who=1", (2, 3)),
        ("subject=01", (5,)),
        ("dose=1", (3, 5)),
        ("dose=.50", (2,)),
    ],
)
def test_entries(read, entry, rows):
    study = read(TABLE, exclude=entry, subject="who")
    assert (study.excluded, study.excluded_rows) == ({str(entry): len(rows)}, rows)
    assert study.row_numbers(study.X.index) == sorted({2, 3, 5, 6} - set(rows))
    assert (
        study.source.iloc[study.sources[:, 0]]["a"].astype(float).tolist() == study.y["a"].tolist()
    )
    assert (study.n_rows_read, study.n_omitted) == (4, 0)


def test_entries_may_overlap(read):
    study = read(TABLE, exclude=[2, "site=Bonn"])
    assert (study.excluded, study.excluded_rows) == ({"2": 1, "site=Bonn": 2}, (2, 5))
    assert noted(study, "Excluded as asked, by 2 (1 row), site=Bonn (2 rows): rows 2, 5.")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (1, "--exclude 1 matches nothing: it is no data row"),
        (4, "matches nothing"),
        ("5-3", "matches nothing"),
        ("Bonn", "or COLUMN=VALUE"),
        ("site=Bon", "column 'site' has no 'Bon' (the nearest: 'Bonn')"),
        ("sight=Bonn", "--exclude: no column 'sight'"),
        ("subject=1", "or pass --subject"),
        ("1-9", "leaves nothing"),
    ],
)
def test_an_entry_must_match(refusal, entry, message):
    assert message in refusal(TABLE, exclude=entry)


@pytest.mark.parametrize("row", ["3,x,#REF!,broken,2", "3,x", "3,x,1,1,5,2", ",,,,1"])
def test_an_excluded_row_is_not_read(read, row):
    study = read(TABLE + row, exclude=7, subject="who")
    assert (study.X["dose"].tolist(), study.left_out) == ([0.5, 1, 1, 2], {})


def test_the_partner_of_an_excluded_reading_is_omitted(read):
    study = read("meth,item,y\na,1,1\nb,1,2\na,2,3\nb,2,4", exclude=2, **LONG)
    assert (study.y.to_numpy().tolist(), study.omitted_rows) == ([[3, 4]], (3,))


def test_a_second_visit_is_not_another_subjects_number(read, refusal):
    assert not read("who,a,b\n1_2,1,2\n12,3,4", subject="who").notes
    assert "matches nothing" in refusal("who,a,b\n1_2,1,2\n3,3,4", exclude="who=12")
