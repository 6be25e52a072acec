"""Simulated tables as R itself saves them."""

import shutil
import subprocess
from datetime import datetime, time, timedelta

import pandas as pd
import pytest

from coat_sklearn.io import read_study
from coat_sklearn.io._formats import r_stream
from tests.io.files import noted
from tests.shared import shared_path

SCRIPT = r"""
pair <- data.frame(a = c(1.5, 2, 3), b = 1:3)
d <- pair
d$count <- c(5L, NA, 7L)
d$weight <- c(NA, 61.5, NaN)
d$flag <- c(TRUE, NA, FALSE)
d$side <- factor(c("right", NA, "left"), c("right", "left", "both"))
d$stage <- ordered(c("low", "high", "low"), c("low", "high"))
d$with_na <- addNA(factor(c("u", NA, "u")))
d$town <- c("Plze\u0148", NA, iconv("K\u00f6ln", "UTF-8", "latin1"))
d$code <- as.character(c(10L, NA, 30L))
d$day <- as.Date(c("2024-02-01", NA, "1950-01-01"))
d$sorted <- sort(as.Date("2024-02-01") + c(2, 1, 0))
d$wrapped <- .Internal(wrap_meta(as.Date("2024-02-01") + 0:2, 0L, 0L))
d$seen <- as.POSIXct(c("2024-07-01 12:00:00", NA, "2024-01-01 00:00:00"), tz = "Europe/Berlin")
d$local <- .POSIXct(c(0, 60, NA))
d$worn <- as.difftime(c(90, NA, 1), units = "mins")
d$at <- structure(c(3600, NA, 0), units = "secs", class = c("hms", "difftime"))
d$big <- structure(c(5e-324, -0, 1e-323), class = "integer64")
d$scaled <- scale(c(1, 2, 3))
d$sex <- structure(c(2, 9, 1), labels = c(f = 1, m = 2), na_values = 9, class = "haven_labelled")
d$wave <- list(1:2, 3, 4)
d$both <- matrix(1:6, 3)
d$bytes <- as.raw(1:3)
d$inner <- pair
d$clock <- as.POSIXlt(.POSIXct(c(1729989000, NA, 1729992600.5), "Europe/Berlin"))
d$typed <- strptime(c("31.01.1950 23:59", "x", "29.02.2024 00:00"), "%d.%m.%Y %H:%M")
d$typed$mday <- d$typed$mday + 1L
d$odd <- c("a b?\\?", "\"q\"\tz", rawToChar(as.raw(c(0x4b, 0xc3, 0xb6))))
d$arm <- structure(c("t", "x", "c"), labels = c(on = "t", off = "c"), na_values = "x")
d$hand <- structure(c("left", "zz", NA), na_range = c("x", "zzz"), class = "haven_labelled_spss")
d$hour <- structure(c(1 / 3, NA, 0.9), format = "h:m:s", class = "times")
d$visit <- structure(c(0, NA, 1 + 1 / 3), origin = c(2, 1, 2024), class = c("dates", "times"))
saveRDS(d, "types")
zones <- c("UTC+02:00", "GMT-5", "<+0530>-5:30", "EST5", "Etc/GMT+3")
zoned <- lapply(zones, function(zone) .POSIXct(rep(1709301600, 3), zone))
names(zoned) <- zones
shown <- data.frame(pair, zoned, check.names = FALSE)
shown$fields <- as.POSIXlt(zoned[[1]])
shown$clock <- paste(sapply(c(zoned, zoned[1]), function(z) format(z[1], "%H:%M")), collapse = " ")
saveRDS(shown, "zones")
saveRDS(d, "types in text", ascii = TRUE)
writeBin(serialize(d, NULL, ascii = NA), "types in hexadecimal")
writeBin(serialize(d, NULL, xdr = FALSE), "types in native order")
save(pair, file = "gzip")
save(pair, file = "bzip2", compress = "bzip2")
save(pair, file = "xz", compress = "xz")
save(pair, file = "plain", compress = FALSE, version = 2)
saveRDS(pair, "ascii", ascii = TRUE)
saveRDS(pair[2:3, ], "subset")
saveRDS(pair[0, ], "empty")
other <- data.frame(z = 1)
huge <- 1:1e9
f <- function(x) x + 1
fit <- glm(am ~ wt, binomial, mtcars)
compiled <- compiler::cmpfun(function(x, ...) { g <- function(y = x) y; for (i in x) g(i) })
cycle <- new.env(); cycle$self <- cycle; delayedAssign("later", stop(), assign.env = cycle)
Account <- setRefClass("Account", fields = list(sum = "numeric"))
rest <- list(
  as.raw(0:255), 1i, sum, `if`, quote(x[, 1]), expression(1), y ~ x, globalenv(), baseenv(),
  .BaseNamespaceEnv, asNamespace("stats"), as.environment("package:stats"), new("externalptr"),
  Account$new(sum = 1), getClass("numeric"), stats::lm, NULL, ""
)
for (i in 1:3000) assign(paste0("v", i), i)
all <- c("other", "huge", "f", "fit", "compiled", "cycle", "rest", paste0("v", 1:3000), "pair")
suppressWarnings(save(list = all, file = "workspace"))
suppressWarnings(save(list = setdiff(all, "huge"), file = "workspace in text", ascii = TRUE))
visits <- list(first = pair, second = pair[1, ])
save(pair, visits, file = "several")
saveRDS(as.matrix(pair), "matrix")
towns <- c("K\xf6ln", "Bonn", "Z\xfcrich")
saveRDS(data.frame(a = 1:300, b = 0, town = towns), "recurring")
saveRDS(data.frame(a = 1:300, b = 0, town = paste(towns, 1:300)), "distinct")
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("needs R")
    folder = tmp_path_factory.mktemp("r")
    (folder / "save.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "save.R"], cwd=folder, check=True, timeout=120)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("way", ["", " in text", " in hexadecimal", " in native order"])
def test_columns_keep_their_meaning(read, saved, way):
    days = [datetime(2024, 2, day) for day in (1, 2, 3)]
    expected = {
        "count": [5, None, 7],
        "weight": [None, 61.5, None],
        "flag": [True, None, False],
        "side": ["right", None, "left"],
        "stage": ["low", "high", "low"],
        "with_na": ["u", None, "u"],
        "town": ["Plzeň", None, "Köln"],
        "code": ["10", None, "30"],
        "day": [days[0], None, datetime(1950, 1, 1)],
        "sorted": days,
        "wrapped": days,
        "seen": [pd.Timestamp("2024-07-01 10:00Z"), None, pd.Timestamp("2023-12-31 23:00Z")],
        "local": [pd.Timestamp("1970-01-01 00:00Z"), pd.Timestamp("1970-01-01 00:01Z"), None],
        "worn": [timedelta(minutes=90), None, timedelta(minutes=1)],
        "at": [time(1), None, time(0)],
        "big": [1, None, 2],
        "scaled": [-1, 0, 1],
        "sex": ["m", None, "f"],
        # Both are 2:30 on the clock, which was put back between them.
        "clock": [pd.Timestamp("2024-10-27 00:30Z"), None, pd.Timestamp("2024-10-27 01:30:00.5Z")],
        "typed": [datetime(1950, 2, 1, 23, 59), None, datetime(2024, 3, 1)],
        "odd": ["a b?\\?", '"q"\tz', "Kö"],
        "arm": ["on", None, "off"],
        "hand": ["left", None, None],
        "hour": [time(8), None, time(21, 36)],
        "visit": [days[0], None, datetime(2024, 2, 2, 8)],
    }
    study = read(saved["types" + way], covariates=list(expected))
    X = study.X.assign(clock=study.X["clock"].dt.tz_convert("UTC"))
    assert X.astype(object).where(X.notna(), None).to_dict("list") == expected
    assert study.X["stage"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert str(study.X["seen"].dt.tz) == "Europe/Berlin"
    assert noted(study, "Column 'local': times are in UTC")
    assert noted(study, "Column 'wave': not read, being a list")


@pytest.mark.parametrize(
    ("name", "what"),
    [("both", "matrix"), ("wave", "list"), ("bytes", "vector of bytes"), ("inner", "data frame")],
)
def test_a_column_that_is_no_vector_is_called_by_its_kind(refusal, saved, name, what):
    assert f"column '{name}' is a {what};" in refusal(saved["types"], covariates=name)


def test_times_in_a_posix_zone_are_those_that_r_shows(read, saved):
    names = ["UTC+02:00", "GMT-5", "<+0530>-5:30", "EST5", "Etc/GMT+3", "fields"]
    study = read(saved["zones"], covariates=names)
    assert [f"{study.X[name][0]:%H:%M}" for name in names] == study.source["clock"][1].split()


@pytest.mark.parametrize(("encoding", "word"), [("EUC-JP", "東京"), ("KOI8-R", "Москва")])
def test_the_encoding_that_a_file_declares(read, encoding, word):
    def text(word):
        written = word.encode(encoding)
        return f"9 {len(written)} " + "".join(f"\\{byte:03o}" for byte in written)

    stream = f"""A 3 262658 197888 {len(encoding)} {encoding} 787 3
        14 1 3 14 1 4 16 1 {text(word)}
        1026 1 {text("names")} 16 3 {text("a")} {text("b")} {text("town")}
        1026 1 {text("class")} 16 1 {text("data.frame")}
        1026 1 {text("row.names")} 13 2 NA -1 254"""
    study = read("\n".join(stream.split()) + "\n")
    assert (study.X["town"].tolist(), study.notes) == ([word], ())


def _with_compact_column(kind):
    """Write a frame whose column a is a compact vector with the state 3, 70, 1."""

    def text(word):
        return f"262153 {len(word)} {word}"

    stream = f"""A 3 262658 197888 5 UTF-8 787 2
        238 2 1 {text(kind)} 2 1 {text("package")} 2 13 1 14 254 14 3 3 70 1 254
        14 3 4 5 6
        1026 1 {text("names")} 16 2 {text("a")} {text("b")}
        1026 1 {text("class")} 16 1 {text("data.frame")}
        1026 1 {text("row.names")} 13 2 NA -3 254"""
    return "\n".join(stream.split()) + "\n"


def test_only_a_sequence_is_read_as_one(read, refusal):
    assert read(_with_compact_column("compact_realseq")).y["a"].tolist() == [70, 71, 72]
    assert read(_with_compact_column("arrow::array_dbl_vector")).y["a"].tolist() == [3, 70, 1]
    assert "'a' is a vector of the unknown kind 'mmap_real'" in refusal(
        _with_compact_column("mmap_real")
    )


@pytest.mark.parametrize(
    "name", ["gzip", "bzip2", "xz", "plain", "ascii", "workspace", "workspace in text"]
)
def test_ways_of_saving(read, saved, name):
    study = read(saved[name])
    assert study.y.to_dict("list") == {"a": [1.5, 2, 3], "b": [1, 2, 3]}
    assert study.row_numbers([0]) == [1]


def test_rows_count_from_one_whatever_their_names(read, saved):
    assert read(saved["subset"]).source["a"].to_dict() == {1: "2", 2: "3"}


def test_several_data_frames(read, refusal, saved):
    assert noted(read(saved["workspace"]), "Of the 2 data frames, 'pair' is read")
    message = refusal(saved["several"])
    assert "'pair', 'visits$first', 'visits$second' has the columns 'a', 'b'" in message
    assert message.endswith("--sheet")
    study = read(saved["several"], sheet="visits$second")
    assert (len(study.y), study.settings) == (1, {"sheet": "visits$second"})


def test_refusals(refusal, saved):
    assert "as.data.frame()" in refusal(saved["matrix"])
    assert "no data rows" in refusal(saved["empty"])
    for end in range(30, len(saved["plain"])):
        assert "damaged" in refusal(saved["plain"][:end])


def test_the_limit_counts_different_texts_in_any_encoding(read, refusal, saved, monkeypatch):
    monkeypatch.setattr(r_stream, "MAX_OBJECTS", 150)
    assert read(saved["recurring"]).X["town"].tolist() == ["Köln", "Bonn", "Zürich"] * 100
    assert "limit of 150 different texts" in refusal(saved["distinct"])


def test_hba1c():
    rdata = pytest.importorskip("rdata")
    path = shared_path("hba1c.rda", "real")
    items = ["item", "type", "d.samp", "d.ana"]
    long = {"method_column": "dev", "value_column": "y", "item_columns": items}
    study = read_study(path, m1="BR.V2", m2="Tosoh", covariates="type", **long)
    wide = rdata.read_rda(path)["hba1c"].pivot(index=items, columns="dev", values="y")
    expected = wide[["BR.V2", "Tosoh"]].dropna().to_numpy().tolist()
    assert sorted(study.y.to_numpy().tolist()) == sorted(expected)
    assert study.covariate_types == {"type": "category (2 levels)"}
