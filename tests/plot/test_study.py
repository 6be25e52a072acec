"""The figure of a whole study, and what makes any figure fit for a journal."""

import io
import pickle
import re
import warnings
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.t2CharStringPen import T2CharStringPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, style
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from pytest import approx

from coat_sklearn import (
    CTreeTrafoAgreement,
    Margin,
    agreement_by_strata,
    analyse,
    bland_altman,
    plot,
)
from coat_sklearn._tree.tables import node_row
from coat_sklearn.plot import _text
from coat_sklearn.plot._study import image_file, strata_figure, study_figure
from tests.plot import cases
from tests.plot.inspection import (
    assert_in_view,
    assert_legible,
    assert_shows,
    points,
    tagged,
    texts,
)
from tests.plot.studies import plain, with_test, with_tree
from tests.shared import read_shared

X, Y = cases.activity()
NEW, REFERENCE = Y["new"], Y["reference"]


def labels(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


@pytest.mark.parametrize(
    ("scale", "margin", "measure", "size"),
    [
        ("difference", 200, lambda m1, m2: m1 - m2, 200),
        ("log", 0.2, lambda m1, m2: np.log(m1 / m2), 0.2),
        ("percent", 20, lambda m1, m2: 200 * (m1 - m2) / (m1 + m2), 20),
        ("difference", Margin(percent=15), lambda m1, m2: 100 * (m1 - m2) / m2, 15),
    ],
)
def test_without_a_split_the_methods_stand_beside_their_differences(scale, margin, measure, size):
    figure = study_figure([plain(Y, margin, scale, unit="kcal")])
    square, panel = figure.axes
    assert points(square).tolist() == Y[["reference", "new"]].to_numpy().tolist()
    assert (square.get_xlim(), square.get_aspect()) == (square.get_ylim(), 1)
    assert (square.get_xlabel(), square.get_ylabel()) == ("reference (kcal)", "new (kcal)")
    for edge, sign in zip(tagged(square, "margin"), (-1, 1), strict=True):
        m2, m1 = edge.get_xydata()[np.isfinite(edge.get_ydata())].T
        assert len(m1) > 1000
        assert measure(m1, m2) == approx(sign * size)
    assert_shows(panel, bland_altman(NEW, REFERENCE, scale=scale).to_frame().iloc[0])
    assert ("(kcal)" in panel.get_ylabel()) == (scale == "difference")
    assert_legible(figure)


def test_ready_differences_get_one_plot_and_quantiles_their_name():
    figure = study_figure([plain(NEW - REFERENCE, limits="quantile")])
    (panel,) = figure.axes
    assert_shows(panel, bland_altman(NEW, REFERENCE, limits="quantile").to_frame().iloc[0])
    assert "95% limits (quantiles)" in labels(figure)


def test_the_hidden_third_is_drawn_though_the_tree_has_no_split():
    frame = read_shared("hidden_third.csv", "cases")
    shown = with_tree(
        frame[["age", "bmi", "sex"]], frame[["new", "reference"]], Margin(10, share=0.8)
    )
    figure = study_figure([shown])
    assert texts(figure, "title") == ["n = 300, 85.7% within margin: agrees. No subgroups found."]
    verdicts = dict(zip(texts(figure, "stratum"), texts(figure, "verdict"), strict=True))
    assert verdicts["> 61"] == "does not agree"
    assert_legible(figure)


def test_a_split_gives_the_tree_which_a_page_cuts_back():
    shown = with_tree(*cases.steps(5))
    assert [len(study_figure([shown], most=most).axes) for most in (None, 3)] == [5, 3]


def test_devices_are_told_apart_and_get_no_verdict_that_one_contradicts():
    y = cases.readings(np.zeros(390))
    frame = y.set_axis(["band", "reference"], axis=1).assign(ring=y.iloc[:10, 0] + 30)
    frame["arm"] = np.arange(390) % 2
    own = {"m1": ["band", "ring"], "m2": "reference", "margin": Margin(10, share=0.8)}
    figure = analyse(frame, group="arm", outcomes={"a": own, "b": own}).plot()
    for ax in figure.axes[:2]:
        assert [len(line.get_xdata()) for line in tagged(ax, "points")] == [390, 10]
    assert {"band", "ring"} <= set(labels(figure))
    titles = [" ".join(title.split()) for title in texts(figure, "title")]
    assert sum(title.endswith("97.5% within margin: inconclusive.") for title in titles) == 2
    # Their pooled SD takes the gap between them for noise, which the text must say.
    assert "pool these devices are too wide" in str(analyse(frame, **own, covariates=[]))


def test_ten_outcomes_get_a_row_each_with_their_parts():
    kinds = [
        with_tree(X, Y, 250),
        with_test(X["worn_at"], Y, 100),
        with_tree(X[["bmi"]], Y, limits="regression"),
        plain(Y, scale="log"),
        with_tree(*cases.steps(12)),
    ]
    figure = study_figure([kinds[i % 5]._replace(title=f"${i}$") for i in range(10)])
    assert texts(figure, "outcome") == [f"${i}$" for i in range(10)]
    assert len(figure.axes) == 28
    parts = texts(figure, "stratum")
    assert (parts[1], parts[5:7]) == ("age ≤ 50", ["hip", "wrist"])
    assert "The 12 subgroups are pooled into 8." in texts(figure, "notes")
    assert labels(figure).count("bias") == 1
    assert sum(label.startswith("margin") for label in labels(figure)) == 4
    assert_legible(figure)


@pytest.mark.parametrize("limits", ["normal", "regression"])
def test_a_group_or_stratum_without_a_pair_keeps_its_label(limits):
    shown = with_test(X["worn_at"].astype(str), Y, 250, limits=limits)
    groups = shown.test.groups.reindex(["ankle", "hip", "wrist"])
    groups.loc["ankle", ["n", "agreement"]] = 0, "inconclusive"
    shown = shown._replace(test=replace(shown.test, groups=groups), groups=shown.groups + 1)
    figure = study_figure([shown])
    assert texts(figure, "title")[0] == "ankle\nn = 0\ninconclusive"
    assert [len(points(ax)) for ax in figure.axes] == [0, 187, 213]
    assert_legible(figure)
    assert texts(study_figure([shown, shown]), "verdict")[1] == "no pair"
    y = Y.assign(new=NEW.where(X["worn_at"] == "hip"))
    strata = agreement_by_strata(X[["worn_at"]], y, margin=250, nan_policy="omit", limits=limits)
    figure = strata_figure(strata)
    assert texts(figure, "verdict")[-1] == "no pair"
    assert_legible(figure)


def test_the_rate_of_no_reading_stands_beside_the_verdict():
    shown = with_test(X["worn_at"], Y, 250)
    groups = shown.test.groups.assign(no_reading=[0.45, 0.0])
    shown = shown._replace(test=replace(shown.test, groups=groups))
    hip, wrist = texts(study_figure([shown]), "title")
    assert "45.0% no reading" in hip
    assert "no reading" not in wrist
    assert texts(study_figure([shown, shown]), "no_reading")[1] == "45.0%"


def test_a_very_wide_band_runs_off_and_leaves_the_points_their_room():
    shown = with_tree(X[["bmi"]], Y)
    root = shown.tree.nodes[0]
    root = root._replace(estimate=root.estimate._replace(widening=(50, 50, 50)))
    tree, row = shown.tree._replace(nodes=[root]), node_row(root, shown.reporting)
    figure = study_figure([shown._replace(tree=tree, row=row, strata=None)])
    assert np.ptp(NEW - REFERENCE) > 0.7 * np.ptp(figure.axes[1].get_ylim())
    assert "interval runs off the axis" in labels(figure)


def test_every_plot_names_the_unit():
    options, tree = {"unit": "kcal"}, CTreeTrafoAgreement(max_depth=1).fit(X, Y)
    for ax in (
        plot.plot_tree(tree, X, Y, fig=Figure(), **options).axes[0],
        plot.plot_test(NEW, REFERENCE, X["worn_at"], fig=Figure(), **options).axes[0],
        plot.plot_bland_altman(NEW, REFERENCE, ax=Figure().subplots(), **options),
        plot.plot_regression(NEW, REFERENCE, ax=Figure().subplots(), **options),
    ):
        assert ax.get_ylabel().endswith("(kcal)")
        assert_in_view(ax)
    forest = plot.plot_strata(agreement_by_strata(X, Y), fig=Figure(), **options)
    assert forest.axes[0].get_xlabel() == "new - reference (kcal)"


def test_files_have_real_text_and_the_settings_stay(pyplot):
    before = dict(matplotlib.rcParams)
    own = pickle.loads(pickle.dumps(study_figure([plain(Y)])))
    assert pyplot.get_fignums() == []
    for figure in own, plot.plot_bland_altman(NEW, REFERENCE).figure:
        figure.savefig(pdf := io.BytesIO(), format="pdf")
        assert b"/FontFile2" in pdf.getvalue()
        assert b"/Type3" not in pdf.getvalue()
        assert b">Mean of new and reference<" in image_file(figure, ".SVG")
    assert own._repr_png_()[0].startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == before


def test_pages_of_a_pdf_are_written_for_the_fonts_that_it_will_embed():
    figure, files = study_figure([plain(Y)]), [io.BytesIO(), io.BytesIO()]
    with PdfPages(files[0], metadata={"CreationDate": None}) as pages:
        pages.savefig(figure)
    with PdfPages(files[1], metadata={"CreationDate": None}) as pages:
        Figure.savefig(figure, pages, format="pdf")
    assert files[0].getvalue() == files[1].getvalue()


def test_all_is_visible_in_a_dark_style_also_when_saved_outside_it():
    with style.context("dark_background"):
        figures = [study_figure([with_tree(X[[name]], Y, 250)]) for name in ("age", "bmi")]
        first = matplotlib.rcParams["axes.prop_cycle"].by_key()["color"][0]
    for figure in figures:
        figure.draw_without_rendering()
        assert tagged(figure.axes[0], "points")[0].get_color() == first
        for text in figure.findobj(lambda each: isinstance(each, Text) and each.get_text()):
            assert max(to_rgb(text.get_color())) > 0.7, text
            box = text.get_bbox_patch()
            assert box is None or max(box.get_facecolor()[:3]) < 0.2
        assert all(max(to_rgb(line.get_color())) > 0.35 for line in figure.findobj(Line2D))


@pytest.fixture
def rare_letters(tmp_path, monkeypatch):
    """Give three letters that no font has, and a function that installs a font with them."""
    letters = "\U000f4e00\U000f4e01\U000f4e02"

    def install(truetype=True):
        builder, names = FontBuilder(1000, isTTF=truetype), [".notdef", "letter"]
        builder.setupGlyphOrder(names)
        builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "letter"))
        if truetype:
            builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in names})
        else:
            outlines = {name: T2CharStringPen(1000, None).getCharString() for name in names}
            builder.setupCFF("Rare", {}, outlines, {})
        builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
        builder.setupHorizontalHeader(ascent=800, descent=-200)
        builder.setupNameTable({"familyName": "Rare", "styleName": "Regular", "psName": "Rare"})
        builder.setupOS2()
        builder.setupPost()
        builder.save(path := str(tmp_path / "rare.ttf"))
        monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [path])

    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    _text._installed.cache_clear()
    yield letters, install
    _text._installed.cache_clear()


def test_labels_take_a_font_that_has_them(rare_letters):
    letters, install = rare_letters
    install()
    figure = study_figure([plain(Y.set_axis([letters, "b"], axis=1))])
    assert figure.axes[0].yaxis.label.get_fontfamily() == ["sans-serif", "Rare"]
    assert figure.axes[0].xaxis.label.get_fontfamily() == ["sans-serif"]
    figure.draw_without_rendering()  # a warning of a missing glyph would be an error


def test_a_font_with_postscript_outlines_is_not_embedded_as_truetype(rare_letters):
    letters, install = rare_letters
    install(truetype=False)
    pdf = image_file(study_figure([plain(Y.set_axis([letters, "b"], axis=1))]), ".pdf")
    assert b"/Type3" in pdf
    assert b"/FontFile2" not in pdf


def test_without_such_a_font_there_is_one_warning(rare_letters):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        figure = study_figure([plain(Y.set_axis([rare_letters[0], "b"], axis=1))])
        svg, *_ = [image_file(figure, suffix) for suffix in (".svg", ".pdf", ".png")]
    assert [bool(re.match("No installed font", str(w.message))) for w in raised] == [True]
    assert rare_letters[0] in svg.decode()
