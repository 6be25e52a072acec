import pytest

from tests.io.files import LONG, noted

WIDE = "who,age,p,q,b\nx,30,1,11,21\nx,30,,12,22\ny,40,3,13,\ny,40,4,14,24\n"
LONG_ROWS = (
    "meth,item,y,age\nb,i,21,30\np,i,1,30\nq,i,11,30\nq,j,12,30\nb,j,22,30\n"
    "p,k,3,40\nq,k,13,40\np,l,4,40\nb,l,24,40\nq,l,14,40\n"
)
DEVICES = {"m1": ["p", "q"]}
STACKED = {"device": [1, 4, 11, 12, 14], "b": [21, 24, 21, 22, 24]}
X = {"age": [30, 40, 30, 30, 40], "method": list("ppqqq")}


def test_devices_of_a_wide_table_are_stacked(read):
    study = read(WIDE, covariates="age", **DEVICES)
    assert (study.y.to_dict("list"), study.X.to_dict("list"), study.methods) == (
        STACKED,
        X,
        ("p", "q"),
    )
    assert (study.subject.name, study.subject.tolist()) == ("row", [2, 5, 2, 3, 5])
    assert (study.row_is_subject, study.n_omitted, study.omitted_rows) == (True, 3, (4,))
    assert study.row_numbers([0, 2, 3]) == [2, 3]
    assert study.identifiers["who"].tolist() == list("xyxxy")
    assert noted(study, "2 of 'p', 1 of 'q'")


def test_devices_of_a_long_table_are_stacked(read):
    study = read(LONG_ROWS, **DEVICES, **LONG)
    assert (study.y.to_dict("list"), study.X.to_dict("list")) == (STACKED, X)
    assert (study.subject.name, study.subject.tolist()) == ("row", list("ilijl"))
    assert (study.n_omitted, study.omitted_rows) == (3, (7, 8))
    assert study.sources.tolist() == [[0, 1], [7, 8], [0, 2], [3, 4], [8, 9]]


def test_a_subject_and_the_devices_as_groups(read):
    study = read(WIDE, subject="who", group="method", covariates=["method", "age"], **DEVICES)
    assert (study.subject.tolist(), study.row_is_subject) == (list("xyxxy"), False)
    assert (study.group.name, study.group.tolist()) == ("method", list("ppqqq"))
    assert list(study.X) == ["method", "age"]
    assert read(LONG_ROWS, group="meth", **DEVICES, **LONG).group.tolist() == list("ppqqq")


def test_one_device_in_a_list_is_one_device(read):
    study = read(WIDE, m1=["p"], covariates=[])
    assert (list(study.y), list(study.X), study.subject, study.methods) == (
        ["p", "b"],
        [],
        None,
        ("p",),
    )


def test_names_that_clash(read):
    study = read(WIDE.replace("who", "method").replace(",b", ",device"), m2="device", **DEVICES)
    assert study.X.to_dict("list") == X | {"method (column)": list("xyxxy")}
    assert list(study.y) == ["devices", "device"]
    long = read(
        LONG_ROWS.replace("meth", "method"), **DEVICES, **LONG | {"method_column": "method"}
    )
    assert long.X.to_dict("list") == X


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"m1": ["p", "P"]}, "--m1 names 'p' twice"),
        ({"m1": ["p", "b"]}, "--m1 and --m2 both name 'b'"),
        ({"subject": "who", "replicates": "unpaired"}, "cannot compare several devices"),
        ({"exclude": "method=r"}, "the devices are 'p', 'q'"),
        ({"exclude": ["method=p", "method=q"]}, "leaves nothing"),
    ],
)
def test_refusals(refusal, settings, message):
    assert message in refusal(WIDE, **DEVICES | settings)


def test_a_device_can_be_excluded(read):
    wide = read(WIDE.replace(",4,", ",broken,"), exclude="method=p", **DEVICES)
    long = read(LONG_ROWS, exclude="method=p", **DEVICES, **LONG)
    for study in wide, long:
        assert study.y.to_dict("list") == {"q": [11, 12, 14], "b": [21, 22, 24]}
        assert (study.methods, study.excluded) == (("q",), {"method=p": 3})
    assert (list(wide.X), wide.excluded_rows, long.excluded_rows) == (["who", "age"], (), (3, 7, 9))
