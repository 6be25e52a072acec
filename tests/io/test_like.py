"""A new table is read as the tree's own was. The data is simulated."""

import itertools
import json
import pickle
import warnings
from datetime import time

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import CTreeTrafoAgreement, from_json
from coat_sklearn._cli.spreadsheets import labelled_csv
from coat_sklearn.io import read_like, read_study
from tests.io.files import noted

pyreadstat = pytest.importorskip("pyreadstat")
pytest.importorskip("pyarrow")

SITES = {1: "north", 2: "south", 3: "east"}


def table(low, high, n=15):
    """Give a study in whose column x the `high` values have a bias of 10."""
    x = pd.Series([*low, *high] * n) if isinstance(low, list) else pd.concat([low, high] * n)
    is_high = np.tile(np.arange(len(low) + len(high)) >= len(low), n)
    b = 50 + np.arange(len(x)) % 7
    a = b + 10 * is_high + np.repeat(np.resize([-1, 0, 1], n), len(low) + len(high))
    return pd.DataFrame({"a": a, "b": b, "x": x.array})


def fit(source, **keywords):
    """Fit a stump, and pass it through JSON."""
    study = read_study(source, **{"m1": "a", "m2": "b", "covariates": "x"} | keywords)
    tree = CTreeTrafoAgreement(max_depth=1).fit(study.X, study.y, subject=study.subject)
    assert tree.get_n_leaves() == 2
    return from_json(tree.to_json())


def is_high(tree, source, **keywords):
    return (tree.predict(read_like(tree, source, readings=False, **keywords).X) > 5).tolist()


@pytest.fixture
def save(tmp_path):
    names = (tmp_path / f"table{i}" for i in itertools.count())

    def save(frame, kind="csv", labels=None, **options):
        path = next(names).with_suffix(f".{kind}")
        if kind == "sav":
            pyreadstat.write_sav(frame, path, variable_value_labels=labels, **options)
        elif kind == "dta":
            frame.to_stata(path, write_index=False, value_labels=labels)
        else:
            name = {"xlsx": "to_excel"}.get(kind, f"to_{kind}")
            getattr(frame, name)(path, index=False, **options)
        return path

    return save


def column(*cells):
    return pd.DataFrame({"id": range(len(cells)), "x": list(cells)})


@pytest.mark.parametrize(
    ("low", "high", "keywords", "new"),
    [
        (["850", "990"], ["1.250", "2.400"], {"decimal": "comma"}, ["990", "1.250"]),
        (["850", "990"], ["1,250", "2,400"], {"decimal": "point"}, ["990", "1,250"]),
        (["850,5", "990"], ["1.250,5", "2.400"], {}, ["990", "2.400"]),
        (["850,5", "990"], ["1.250,5", "2.400"], {}, ["850.5", "2400.5"]),
        (["0.5", "1.125"], ["2.5"], {}, ["1,125", "2,625"]),
        (["0.1", "0.3"], ["0.4"], {}, ["0.300000011920929", "0.4"]),
        (["0.699999988079071"], ["0.800000011920929"], {}, ["0.7", "0.8"]),
        (["0"], ["1"], {}, ["FALSE", "TRUE"]),
        (["0,5", "1,125"], ["2,5", "3,250"], {}, ["1.125", "3.250"]),
        (["05.01.2024"], ["03.02.2024", "25.02.2024"], {}, ["05.01.2024", "03.02.2024"]),
        (["05/01/2024"], ["03/02/2024"], {"date_order": "dmy"}, ["04/01/2024", "01/03/2024"]),
        (["05/01/2024"], ["25/02/2024"], {}, ["01/04/2024", "02/25/2024"]),
        (["05.01.2024"], ["25.02.2024"], {"categorical": "x"}, ["2024-01-05", "2024-02-25"]),
        (["2024-01-05"], ["2024-02-25"], {"categorical": "x"}, ["05.01.2024", "25.02.2024"]),
        (["6:40", "9:00"], ["20:00", "25:10"], {}, ["9:00", "20:00"]),
        (["5h 30m"], ["7h 10m"], {}, ["5h", "8h"]),
        (["6:40"], ["20:00"], {"categorical": "x"}, ["06:40:00", "8:00 pm"]),
        (["1", "3"], ["2"], {"categorical": "x"}, ["1.0", "2.0"]),
        (["1.0", "3.0"], ["2.0"], {"categorical": "x"}, ["3", "2"]),
        (["True"], ["False"], {}, ["TRUE", "FALSE"]),
        (["TRUE"], ["FALSE"], {}, ["1", "0"]),
        (["+ve"], ["-ve"], {}, ["'+ve", "'-ve"]),
        (["+", "++"], ["-"], {}, ["++", "-"]),
        (
            ["2024-06-01T09:00+02:00"],
            ["2024-06-01T10:00+02:00"],
            {},
            ["2024-06-01 09:00", "2024-06-01 10:00"],
        ),
        (
            ["2024-06-01T09:00+02:00"],
            ["2024-06-01T10:00+02:00"],
            {},
            ["2024-06-01T07:00Z", "2024-06-01T08:00Z"],
        ),
        (
            ["2024-06-01 09:00"],
            ["2024-06-01 10:00"],
            {},
            ["2024-06-01T09:00+02:00", "2024-06-01T10:00+02:00"],
        ),
    ],
)
def test_cells_mean_what_they_did_in_the_fit(save, low, high, keywords, new):
    tree = fit(save(table(low, high)), **keywords)
    assert is_high(tree, save(column(*new))) == [False, True]
    assert is_high(tree, save(column(new[1]))) == [True]


def test_thousands_hold_in_a_file_long_enough_for_the_fast_parser(save):
    frame = table(["850", "990"], ["1.250", "2.400"], n=400)
    tree = fit(save(frame), decimal="comma")
    assert is_high(tree, save(frame)) == [False, False, True, True] * 400


def test_a_keyword_goes_before_the_fit(save):
    tree = fit(save(table(["850", "990"], ["1.250", "2.400"])), decimal="comma")
    assert is_high(tree, save(column("1.250")), decimal="point") == [False]
    tree = fit(save(table(["05/01/2024"], ["03/02/2024"])), date_order="dmy")
    assert is_high(tree, save(column("03/01/2024")), date_order="mdy") == [True]
    with pytest.raises(ValueError, match=r"categorical=\['x'\]: the tree splits on its values"):
        is_high(tree, save(column("03/01/2024")), categorical="x")
    with pytest.raises(TypeError, match="'covariates'"):
        is_high(tree, save(column("03/01/2024")), covariates="x")


def test_a_file_that_contradicts_the_fit_must_say_what_it_means(save):
    tree = fit(save(table(["0.5", "1.125"], ["2.5", "3.25"])))
    german = save(column("3.250").assign(weight="61,5"), sep=";")
    with pytest.raises(ValueError, match=r"'3\.250' is ambiguous"):
        is_high(tree, german)
    assert is_high(tree, save(column("3.250"), sep=";")) == [True]


@pytest.mark.parametrize("na", [888, {"x": 888}, "x=888"])
def test_missing_codes_stay_missing(save, na):
    frame = table([20, 30, 40], [70])
    frame.loc[0, "x"] = 888
    tree = fit(save(frame), na=na)
    with pytest.warns(UserWarning, match="'x' is missing, .* in rows 2, 3"):
        assert is_high(tree, save(column("888.0", 999, 70)), na=999) == [False, False, True]
    assert is_high(tree, save(column(888)), na={"x": []}) == [True]


@pytest.mark.parametrize(
    ("low", "high", "code", "respelled"),
    [
        (["2024-03-01", "2024-02-01"], ["2024-01-01"], "1900-01-31", "31.01.1900"),
        (["9:00", "10:00"], ["7:00"], "0:00", "00:00:00"),
    ],
)
def test_missing_codes_of_dates_and_times_go_by_value(save, low, high, code, respelled):
    tree = fit(save(table(low, high)), na=code)
    with pytest.warns(UserWarning, match="is missing"):
        assert is_high(tree, save(column(respelled))) == [False]


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_codes_and_their_labels_are_one(save, kind):
    frame, labels = table([1, 3], [2]), {"x": SITES}
    for tree in fit(save(frame, kind, labels)), fit(save(frame), categorical="x"):
        assert is_high(tree, save(column(1, 2, 3))) == [False, True, False]
        assert is_high(tree, save(column(1, 2), kind, labels)) == [False, True]
        with pytest.warns(UserWarning, match="did not see, in row 2"):
            assert is_high(tree, save(column(2, 4), kind, labels)) == [True, False]
    tree = fit(save(frame, kind, labels))
    assert is_high(tree, save(column("north", "south"))) == [False, True]
    recoded = {"x": {1: "south", 2: "north"}}
    assert is_high(tree, save(column(1, 2), kind, recoded)) == [True, False]
    with pytest.raises(ValueError, match="none of the levels"):
        is_high(tree, save(column(2), kind, {"x": {2: "west"}}))


def test_labels_that_are_digits_are_not_mixed_with_codes(save):
    tree = fit(save(table([1, 3], [2]), "sav", {"x": {1: "0", 2: "1", 3: "2"}}))
    assert is_high(tree, save(column(0, 1, 2))) == [False, True, False]
    assert is_high(tree, save(column(1, 2, 3))) == [False, True, False]


def test_a_scale_of_which_only_the_labelled_ends_occur(save):
    labels = {"x": {0: "none", 10: "worst", 99: "refused"}}
    frame = table([0, 2, 3], [10])
    frame.loc[0, "x"] = 99
    tree = fit(save(frame, "sav", labels), na="refused")
    assert is_high(tree, save(column(0, 10), "sav", labels)) == [False, True]
    assert is_high(tree, save(column("none", "2", "worst"))) == [False, False, True]
    with pytest.warns(UserWarning, match="is missing"):
        assert is_high(tree, save(column(99))) == [False]


@pytest.mark.parametrize("categorical", [None, "x"])
def test_single_precision(save, categorical):
    frame = table([0.1], [0.7]).astype({"x": "float32"})
    tree = fit(save(frame, "parquet"), categorical=categorical)
    widened = frame[:2].astype(float)
    for new in save(frame[:2], "parquet"), save(frame[:2]), save(widened), save(widened, "xlsx"):
        assert is_high(tree, new) == [False, True]


def test_time_zones(save):
    stamps = pd.Series(pd.to_datetime(["2024-01-15 09:00", "2024-06-01 09:00", "2024-06-01 10:00"]))
    zoned = stamps.dt.tz_localize("Europe/Berlin")
    frame = table(zoned[:2], zoned[2:])
    tree = fit(save(frame, "parquet"))
    for new in save(frame[:3]), save(column(*stamps), "xlsx"), column(*stamps), frame[:3]:
        assert is_high(tree, new) == [False, False, True]
    assert noted(read_like(tree, column(*stamps), readings=False), "read as Europe/Berlin")
    with pytest.raises(ValueError, match="change of the clocks"):
        is_high(tree, column("2024-10-27 02:30"))
    # Offsets name no zone, so with two of them a local time is unknown.
    with pytest.raises(ValueError, match=r"Row 2, .* has no offset"):
        is_high(fit(save(frame)), save(column(*stamps)))


def test_what_cannot_be_placed_is_refused(save):
    tree = fit(save(table(["hip"], ["wrist"])))
    with pytest.raises(ValueError, match=r"'Hüfte', but none of the levels of the fit \('hip', 'w"):
        is_high(tree, save(column("Hüfte", "")))
    tree = fit(save(table(["2024-01-05"], ["2024-02-03"])), categorical="x")
    with pytest.raises(ValueError, match="is ambiguous; pass date_order"):
        is_high(tree, save(column("03.02.2024")))
    with pytest.raises(ValueError, match=r"^The tree's covariate: no column 'x'"):
        is_high(tree, save(column(1).rename(columns={"x": "y"})))
    with pytest.raises(ValueError, match="'x' is empty, but the tree splits on it"):
        is_high(tree, save(column(*[""] * 20)))
    with pytest.raises(ValueError, match="'25:00' is no time of day"):
        is_high(fit(save(table(["9:00"], ["20:00"]))), save(column("25:00")))
    with pytest.raises(ValueError, match=r"'old' is not a number; .* with na=$"):
        is_high(fit(save(table([20], [70]))), save(column("old")))


def test_a_version_is_no_other_spelling_of_its_neighbour(save):
    tree = fit(save(table(["1.2", "1.3"], ["1.1"])), categorical="x")
    with pytest.warns(UserWarning, match="did not see, in row 3"):
        assert is_high(tree, save(column("1.1", "1.10"))) == [True, False]
    assert noted(read_like(tree, save(column("1.10")), readings=False), "is the fit's '1.1'")


def test_the_sheet_header_and_delimiter_of_the_fit_are_tried_first(save, tmp_path):
    frame = table([20], [70])
    tree = fit(save(frame, sep=" "), delimiter="space")
    for new in save(frame[:2], sep=" "), save(frame[:2]), save(frame[:2], "xlsx"):
        assert is_high(tree, new) == [False, True]
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        frame[1:].to_excel(book, sheet_name="draft", index=False)
        frame.to_excel(book, sheet_name="final", index=False)
    tree = fit(tmp_path / "book.xlsx", sheet="final")
    assert is_high(tree, tmp_path / "book.xlsx")[0] is False
    assert is_high(tree, tmp_path / "book.xlsx", sheet="draft")[0] is True
    assert is_high(tree, save(frame[:2], "xlsx")) == [False, True]


def test_the_encoding_of_the_fit_serves_text_that_is_not_unicode(save):
    frame = table(["Brno"], ["Plzeň"])
    tree = fit(save(frame, encoding="cp1250"), encoding="cp1250")
    for encoding in "cp1250", "utf-8", "utf-16":
        assert is_high(tree, save(frame[:2], encoding=encoding)) == [False, True]


def test_codes_that_the_fit_declared_missing_stay_so(save):
    tree = fit(save(table([20, 30], [70]), "sav", missing_ranges={"x": [99]}))
    with pytest.warns(UserWarning, match="is missing"):
        assert is_high(tree, save(column(99, 70))) == [False, True]


def test_a_level_is_no_unit_remark_or_summary(save):
    tree = fit(save(table(["m", "upper arm"], ["total"])))
    for cells in ["m", "total"], ["total", "upper arm"], ["m", "m", "total"]:
        new = save(pd.DataFrame({"x": cells, "remark": ""}))
        assert is_high(tree, new) == [cell == "total" for cell in cells]


def test_a_column_called_as_the_devices_are_is_found_again():
    frame = table(["cuff"], ["line"]).rename(columns={"x": "method"})
    tree = fit(frame.assign(c=frame["a"]), m1=["a", "c"], covariates="method (column)")
    assert is_high(tree, frame[["method"]][:2]) == [False, True]


def test_a_renamed_method_keeps_its_codes(save):
    frame = table([20], [70])
    tree = fit(save(frame), na={"a": 0})
    new = frame.rename(columns={"a": "watch"})
    new.loc[0, "watch"] = new.loc[1, "b"] = 0
    assert read_like(tree, new, m1="watch").omitted_rows == (0,)


def test_other_readings_than_the_study_had_are_not_looked_for_in_its_columns():
    frame = table([20], [70])
    study = read_study(frame, m1="a", m2="b", covariates="x")
    tree = CTreeTrafoAgreement().fit(study.X, study.y[["b", "a"]])
    assert list(read_like(tree, frame).y) == ["b", "a"]


def test_a_tree_keeps_nothing_of_columns_that_no_rule_uses(save):
    frame = table([1, 3], [2]).assign(doctor=np.resize([1, 2], 45))
    path = save(frame, "sav", {"x": SITES, "doctor": {1: "Dr Ada", 2: "Dr Ben"}})
    study = read_study(path, m1="a", m2="b", covariates=["x", "doctor"], na={"doctor": "Dr Cy"})
    tree = CTreeTrafoAgreement().fit(study.X, study.y)
    assert "north" in tree.to_json()
    assert "Dr " not in tree.to_json()
    assert b"Dr " not in pickle.dumps(tree)
    assert pickle.loads(pickle.dumps(tree)).tree_.schema == tree.tree_.schema
    study.X.to_parquet(path.with_suffix(".parquet"))


@pytest.mark.parametrize("value", [..., True, -1, 0.5, "", "?!", [0], ["?"], {}, [{}]])
def test_a_damaged_schema_is_refused_or_works(save, value):
    path = save(table([1, 3], [2]), "sav", {"x": SITES})
    text, refused = fit(path, na=9).to_json(), 0
    schema = json.loads(text)["fit"]["schema"]
    for is_column, key in [*((0, k) for k in schema), *((1, k) for k in schema["columns"][0])]:
        state = json.loads(text)
        holder = state["fit"]["schema"]["columns"][0] if is_column else state["fit"]["schema"]
        if value is ...:
            del holder[key]
        else:
            holder[key] = value
        try:
            tree = from_json(json.dumps(state))
        except ValueError as error:
            assert "The stored tree is damaged" in str(error)  # noqa: PT017
            refused += 1
        else:
            assert isinstance(value, str | list) or key in ("from_noon", "is_small")
            assert is_high(tree, path)[:3] == [False, False, True]
    assert refused > 10


def covariates(rng):
    """Give one column of each kind, as six values in their order, with the keywords it needs."""
    steps = np.sort(rng.choice(np.arange(1, 40), 6, replace=False))
    stamps = pd.Timestamp("2024-01-02") + pd.to_timedelta(steps * 5, "D")
    return {
        "decimals": (steps * 0.125, {}),
        "coded": (np.append(steps[1:], 888), {"na": 888}),
        "float32": ((steps / 10).astype("float32"), {}),
        "float32 codes": ((steps / 10).astype("float32"), {"categorical": "x"}),
        "codes": (steps, {"categorical": "x"}),
        "labels": (["+ve", "m", "upper arm", "Plzeň", "=", "total"], {}),
        "signs": (["+", "++", "-", "--", "+++", "?+"], {}),
        "truth": ([True] * 3 + [False] * 3, {}),
        "dates": (stamps, {}),
        "date codes": (stamps, {"categorical": "x"}),
        "moments": (stamps[0] + pd.to_timedelta(steps * 30, "min"), {}),
        "zoned": ((stamps + pd.Timedelta(hours=9)).tz_localize("Europe/Berlin"), {}),
        "times": ([time(step // 2, step) for step in steps], {}),
        "durations": (pd.to_timedelta(np.append(steps[:-1] / 2, 30), "h"), {}),
    }


def write(frame, kind, save):
    """Save a frame as a format's users would: what it has no type for goes in as text."""
    x = frame["x"]
    if kind == "frame":
        return frame
    if kind == "german":
        local = frame.assign(x=x.dt.strftime("%d.%m.%Y %H:%M%z")) if x.dtype.kind == "M" else frame
        return save(local, sep=";", decimal=",", encoding="utf-16")
    is_foreign = x.dtype.kind in "mO" or isinstance(x.dtype, pd.DatetimeTZDtype)
    if kind in ("xlsx", "dta", "sav") and is_foreign:
        frame = frame.assign(x=x.astype(object).map(str).where(x.notna(), ""))
    if kind in ("dta", "sav") and x.dtype.kind == "b":
        frame = frame.astype({"x": int})
    if kind == "dta":
        path = save(frame[:0], "csv")
        frame.to_stata(path, write_index=False, version=118)
        return path
    return save(frame, kind)


FORMATS = ["csv", "german", "xlsx", "parquet", "dta", "sav", "frame"]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", list(covariates(np.random.default_rng(0))))
def test_any_subset_in_any_format_gets_the_subgroups_of_the_fit(save, name, seed):
    rng = np.random.default_rng([seed, *name.encode()])
    for first in rng.choice(FORMATS, 2, replace=False):
        values, keywords = covariates(rng)[name]
        frame = table(pd.Series(values[:3]), pd.Series(values[3:]), n=12)[["x", "a", "b"]]
        if name != "truth":
            frame["x"] = frame["x"].mask(rng.random(len(frame)) < 0.08)
        if first == "german" and name in ("dates", "date codes", "moments", "zoned"):
            keywords |= {"date_order": "dmy"}
        study = read_study(write(frame, first, save), m1="a", m2="b", covariates="x", **keywords)
        tree = from_json(CTreeTrafoAgreement().fit(study.X, study.y).to_json())
        expected = tree.apply(study.X)
        assert len(set(expected)) > 1
        path = save(frame)
        path.write_bytes(labelled_csv({"": (study, pd.DataFrame({"subgroup": expected}))}))
        sources = [(path, np.arange(len(frame)))]
        for kind in FORMATS:
            rows = rng.choice(len(frame), rng.choice([1, 2, 5, 30]), replace=False)
            sources.append((write(frame.iloc[rows].reset_index(drop=True), kind, save), rows))
        for source, rows in sources:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                new = read_new(tree, source)
            assert tree.apply(new.X).tolist() == expected[rows].tolist()
            assert bool(caught) == study.X["x"].iloc[rows].isna().any()


def read_new(tree, source):
    """Read with no keyword, unless neither the fit nor these rows show the order of a date."""
    try:
        return read_like(tree, source)
    except ValueError as error:
        if tree.tree_.schema.columns["x"].date_order or "date_order=" not in str(error):
            raise
    return read_like(tree, source, date_order="dmy")
