import contextlib
import io
import json
import pickle
import pickletools
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from coat_sklearn import MOBAgreement, from_json, metrics
from coat_sklearn.io import read_like
from coat_sklearn.report import write_report
from tests.helpers import every_method, mixed_study, step_study
from tests.storage.frozen import study, study_2, study_3, study_4

FORMAT1 = Path(__file__).parent / "format1"
NAMES = ["trafo", "dist", "mob", "baseline", "rank"]
FOLDERS = dict.fromkeys(NAMES, FORMAT1)
FOLDERS |= dict.fromkeys(["lines", "flips", "both"], FORMAT1.with_name("format2"))
FOLDERS |= dict.fromkeys(["wide", "misses", "ratios", "read"], FORMAT1.with_name("format3"))
FOLDERS |= dict.fromkeys(["band", "wedge", "later"], FORMAT1.with_name("format4"))
STUDIES = {"format1": study, "format2": study_2, "format3": study_3, "format4": study_4}
LOADERS = {
    "json": lambda path: from_json(path.read_text()),
    "pickle": lambda path: pickle.loads(path.read_bytes()),
    "joblib": joblib.load,
}
X, Y, SUBJECT = study()


def stored(name="trafo"):
    return json.loads((FOLDERS[name] / f"{name}.json").read_text())


@pytest.mark.parametrize("kind", LOADERS)
@pytest.mark.parametrize("name", FOLDERS)
def test_frozen_files_open_whole(name, kind):
    folder = FOLDERS[name]
    X, y, _ = STUDIES[folder.name]()
    tree = LOADERS[kind](folder / f"{name}.{kind}")
    leaves = pd.read_csv(folder / "leaves.csv")[name]
    assert tree.apply(X[tree.feature_names_in_], mean=y.mean(axis=1)).tolist() == leaves.tolist()
    for table, suffix in (
        (tree.summary("all").reset_index(), "summary"),
        (tree.split_tests(), "tests"),
    ):
        expected = pd.read_csv(folder / f"{name}-{suffix}.csv")
        found = pd.read_csv(io.StringIO(table.to_csv(index=False)))
        pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-8)
    parameters = stored(name)["parameters"]
    if isinstance(parameters.get("margin"), dict):
        parameters["margin"].setdefault("share", None)
    assert parameters.items() <= json.loads(tree.to_json())["parameters"].items()


@pytest.mark.parametrize("kind", LOADERS)
def test_a_frozen_tree_reads_files_as_its_own_was_read(kind, tmp_path):
    tree = LOADERS[kind](FOLDERS["read"] / f"read.{kind}")
    (tmp_path / "new.csv").write_text("site;new;reference\nsüd;1,250;1,125\neast;888;2\n", "utf-8")
    assert read_like(tree, tmp_path / "new.csv").y.to_numpy().tolist() == [[1.25, 1.125]]


@pytest.mark.parametrize("kind", LOADERS)
def test_a_frozen_tree_names_one_of_two_values_but_keeps_its_rules(kind):
    tree = LOADERS[kind](FOLDERS["later"] / f"later.{kind}")
    assert "smoker = 0" in tree.export_text()
    assert tree.summary()["rule"].str.contains("smoker <= 0").any()
    assert json.loads(tree.to_json())["parameters"]["alpha"] == 0.05


def test_the_frozen_files_split_on_every_kind_of_covariate():
    used = {
        f
        for name in NAMES
        for f in pd.read_csv(FORMAT1 / f"{name}-summary.csv")["feature"].dropna()
    }
    assert used == {*X.columns, "mean"}


@every_method
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_round_trips_are_exact(tree, seed):
    X, y = mixed_study(seed)
    tree = clone(tree).fit(X, y)
    for copy in from_json(tree.to_json()), pickle.loads(pickle.dumps(tree)):
        assert (type(copy), copy.get_params()) == (type(tree), tree.get_params())
        assert copy.to_json() == tree.to_json()
        assert copy.summary("all").equals(tree.summary("all"))
        assert copy.split_tests().equals(tree.split_tests())
        assert copy.score(X, y) == tree.score(X, y)
        assert copy.feature_names_in_.tolist() == list(X.columns)


labels = st.one_of(
    st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0")),
    st.integers(),
    st.floats(allow_nan=False),
    st.dates(),
    st.times(),
    st.tuples(st.integers(), st.booleans()),
)


@settings(max_examples=100)
@given(st.lists(labels, min_size=2, max_size=2, unique_by=(str, lambda label: label)))
def test_any_labels_survive(pair):
    X = pd.DataFrame({"x": pd.Series([pair[0]] * 20 + [pair[1]] * 20, dtype=object)})
    tree = MOBAgreement(categorical_features=np.array(["x"])).fit(X, step_study(X))
    copy = from_json(tree.to_json())
    assert copy.predict(X) == pytest.approx([0] * 20 + [10] * 20)
    assert copy.export_text() == tree.export_text()


def test_a_pickle_names_the_public_class_and_nothing_else():
    data = pickle.dumps(from_json(json.dumps(stored("mob"))))
    operations = [(op.name, argument) for op, argument, _ in pickletools.genops(data)]
    assert [name for name, _ in operations].count("STACK_GLOBAL") == 1
    assert [text for _, text in operations if isinstance(text, str)][:2] == [
        "coat_sklearn",
        "MOBAgreement",
    ]


def test_unfitted_estimators_pickle_but_have_no_json():
    assert pickle.loads(pickle.dumps(MOBAgreement(trim=0.2))).trim == 0.2
    with pytest.raises(NotFittedError):
        MOBAgreement().to_json()


def test_a_parameter_newer_than_the_file_gets_its_default():
    state, text = MOBAgreement().__getstate__(), stored("mob")
    del state["attributes"]["trim"], text["parameters"]["trim"]
    tree = MOBAgreement.__new__(MOBAgreement)
    tree.__setstate__(state)
    assert tree.trim == from_json(json.dumps(text)).trim == 0.1


def test_newer_files_ask_for_an_upgrade():
    with pytest.raises(ValueError, match=r"version 5, which is newer.*Upgrade"):
        from_json(json.dumps({**stored(), "format_version": 5}))
    with pytest.raises(ValueError, match="newer"):
        MOBAgreement().__setstate__({**MOBAgreement().__getstate__(), "format_version": 5})


@pytest.mark.parametrize("children", [[0, 0], [1, 1], [1, 0], [1, 9999], [1, -1], [1], []])
def test_links_that_form_no_tree(children):
    state = stored()
    state["fit"]["nodes"][0]["children"] = children
    with pytest.raises(ValueError, match="damaged"):
        from_json(json.dumps(state))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "{",
        "[]",
        "null",
        '{"a": NaN}',
        "[" * 100_000,
        b"\xff\xfe\x00",
        json.dumps(stored())[:-9],
    ],
    ids=range(8),
)
def test_text_that_is_no_tree(text):
    with pytest.raises(ValueError, match="damaged"):
        from_json(text)


@pytest.mark.parametrize(
    ("name", "value"),
    [("categorical_features", {}), ("categorical_features", [{}]), ("min_samples_leaf", 10**400)],
    ids=range(3),
)
def test_a_parameter_that_to_json_cannot_have_written(name, value):
    state = stored()
    state["parameters"][name] = value
    with pytest.raises(ValueError, match="damaged"):
        from_json(json.dumps(state))


def test_nothing_that_the_file_names_is_imported():
    assert "this" not in sys.modules
    with pytest.raises(ValueError, match=r"stored by 'this\.s', which is none of"):
        from_json(json.dumps({**stored(), "estimator": "this.s"}))
    assert "this" not in sys.modules
    state = stored()
    state["fit"]["features"][3]["timezone"] = "dateutil/../zone"
    with pytest.raises(ValueError, match="'timezone' of feature 3"):
        from_json(json.dumps(state))


def places(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(value, dict | list):
            yield from places(value)


DELETE = object()
damage = st.sampled_from(
    [DELETE, None, True, -1, 0, 1, 3, 0.5, 1e299, 10**400, "", "inf", [], {}, [0]]
)


@settings(max_examples=900)
@given(name=st.sampled_from(list(FOLDERS)[1:]), place=st.integers(0, 10**6), value=damage)
def test_a_damaged_file_is_refused_or_works(name, place, value):
    state = stored(name)
    found = list(places(state))
    holder, key = found[place * 7919 % len(found)]
    if value is DELETE:
        del holder[key]
    else:
        holder[key] = value
    try:
        tree = from_json(json.dumps(state))
    except ValueError as error:
        assert "stored" in str(error)  # noqa: PT017 (either outcome is right)
        return
    assert len(tree.summary()) == tree.get_n_leaves()
    assert from_json(tree.to_json()).export_text() == tree.export_text()
    with contextlib.suppress(
        ValueError, UserWarning
    ):  # the damage may be to a column's name or type
        assert set(tree.apply(X)) <= set(tree.summary().index)


def test_pickled_results_scorers_and_strategies_of_the_release_still_open():
    found = pickle.loads((FORMAT1 / "others.pickle").read_bytes())
    d = Y["new"] - Y["reference"]
    assert found["analysis"].sd == pytest.approx(d.std())
    assert found["analysis"].to_frame()["agreement"].item() == "agrees"
    assert "240 pairs" in repr(found["analysis"])
    assert "120 subjects" in repr(found["repeated"])
    assert found["scorers"][0] is metrics.neg_interval_score
    assert found["strategies"][0].resampling == (99, 1)
    assert found["strategies"][3].threshold == 1
    assert found["test"].df == 4


def test_results_that_were_pickled_beside_format_2_open(tmp_path):
    found = pickle.loads((FORMAT1.with_name("format2") / "others.pickle").read_bytes())
    X, y, _ = study_2()
    d = y["new"] - y["reference"]
    assert found["lines"].bias == pytest.approx(d.mean())
    assert found["lines"].at(y.to_numpy().mean())["bias"].item() == pytest.approx(d.mean())
    assert found["lines"].checks.keys() == {"proportional_bias", "spread", "normality"}
    assert found["test"].groups["bias"].tolist() == pytest.approx(d.groupby(X["site"]).mean())
    assert found["cautions"][-1].columns == ("copy",)
    assert found["study"].y.equals(y.head(30))
    assert len(found["study"].source) == 30
    for name in "assessment", "lines", "test", "confirmed":
        assert "does not agree" in repr(found[name])
    write_report(
        tmp_path / "r.html", found["tree"], X[["age", "site"]], y, assessment=found["assessment"]
    )
    assert "20 bootstrap samples" in (tmp_path / "r.html").read_text("utf-8")
