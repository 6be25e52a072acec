import pandas as pd
import pytest

from coat_sklearn.io import read_study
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


SITES = "a,b,site,sex\n1,2,x,f\n3,4,y,f\n5,6,z,f\n7,8,x,m\n"


@pytest.mark.parametrize(
    ("keywords", "kept"),
    [
        ({"only": "site=x"}, [1, 7]),
        ({"only": ["site=x", "SITE=y"]}, [1, 3, 7]),
        ({"only": ["site=x", "site=y", "sex=f"]}, [1, 3]),
        ({"only": [2, "4-5"], "exclude": "sex=m"}, [1, 5]),
    ],
)
def test_only_keeps_one_of_each_columns_values(read, keywords, kept):
    study = read(SITES, **keywords)
    assert study.y["a"].tolist() == kept
    assert len(study.excluded_rows) == 4 - len(kept)
    assert "keeping only" in study.notes[0]


def test_only_names_its_fault_and_can_choose_a_device(read):
    with pytest.raises(ValueError, match=r"only=\['site=w'\] matches nothing"):
        read(SITES, only="site=w")
    with pytest.raises(ValueError, match="only leaves nothing"):
        read(SITES, only=["site=z", "sex=m"])
    assert read("a,c,b\n1,2,3\n4,5,6", m1=["a", "c"], only="method=c").methods == ("c",)


def test_the_inputs_go_on_with_the_pairs_that_lack_a_reading(read):
    study = read("a,b,site,age,id\n1,2,x,30,p\n,4,y,40,q\n5,6,x,50,q\n7,,,60,\n", subject="id")
    X, y, subject, *_ = study.inputs
    assert X.astype(object).fillna("").to_numpy().tolist() == [
        ["x", 30],
        ["x", 50],
        ["y", 40],
        ["", 60],
    ]
    assert y.fillna(0).to_numpy().tolist() == [[1, 2], [5, 6], [0, 4], [7, 0]]
    assert subject.cat.codes.tolist() == [0, 1, 1, -1]


def test_a_fault_in_an_omitted_row_is_told_and_is_no_error(read):
    study = read("a,b,age\n1,2,30\n3,4,41\n5,6,52\n,8,old\n", covariates="age")
    assert study.inputs.X["age"].isna().tolist() == [False, False, False, True]
    assert "'age' counts as missing: 'old' in row 5" in study.notes[-1]


def test_a_declared_level_stays_and_an_excluded_one_goes():
    site = pd.Categorical(list("xyzx"), list("wzyx"))
    frame = pd.DataFrame({"a": [1, None, 3, 4], "b": 1, "site": site})
    study = read_study(frame, m1="a", m2="b", covariates="site", group="site", exclude="site=z")
    for values in study.inputs.X["site"], study.inputs.group:
        assert (values.tolist(), list(values.cat.categories)) == (list("xxy"), list("wyx"))
