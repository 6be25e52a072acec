"""The lines of one method on the other, for a study or each of its groups, as sections."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._cautions.cautions import Caution, has_dependence
from coat_sklearn._cautions.check_data import examine_plain
from coat_sklearn._cautions.removal import Run
from coat_sklearn._findings.account import account_lines, account_record, file_settings
from coat_sklearn._findings.answer import DEPENDENT
from coat_sklearn._findings.outcomes import said_once
from coat_sklearn._findings.sections import (
    caution_section,
    check_records,
    closing_sections,
    heading,
    in_terms_of,
)
from coat_sklearn._findings.views import Picture, Section, records
from coat_sklearn._inputs.columns import plain_label
from coat_sklearn._inputs.messages import Message, collected_warnings, in_words
from coat_sklearn._method_regression.analysis import Settings, read_pairs, regress_groups
from coat_sklearn._method_regression.result import NOT_ABSENT, MethodRegressionResult
from coat_sklearn._results.checks import check_lines
from coat_sklearn._results.formatting import Block, after_number, format_percent
from coat_sklearn._typing import Figure
from coat_sklearn._version import __version__
from coat_sklearn.io import Study
from coat_sklearn.plot._comparisons import draw_regression

_KINDS = {
    (True, True): "constant and proportional bias",
    (True, False): "constant bias",
    (False, True): "proportional bias",
}
_UNKNOWN, _NONE, _DISTORTED = "a bias of unknown kind", "no clear bias", "see caution"


class _Line(NamedTuple):
    """A group's line, or with `group` None that of all pairs, and its bias at the levels."""

    group: Any
    result: MethodRegressionResult
    bias: pd.DataFrame

    @property
    def shown(self) -> str:
        """What the line shows."""
        if self.result.is_distorted:
            return _DISTORTED
        other = _UNKNOWN if self.result.biased_at(self.bias) else _NONE
        return _KINDS.get((self.result.constant_bias, self.result.proportional_bias), other)


class Regression:
    """The lines of a study, with their bias at some `levels` of the reference."""

    def __init__(
        self, study: Study, settings: Settings, levels: list[float], unit: str | None
    ) -> None:
        self.study, self.settings, self.unit = study, settings, unit
        self.lines: list[_Line] = []
        self.notes: list[str] = []
        with collected_warnings() as raised:
            # The rows that several devices share do not repeat within one device's line.
            subject = None if study.row_is_subject and len(study.methods) > 1 else study.subject
            self.data = read_pairs(*study.pair, subject, "raise")
            self.found = regress_groups(self.data, study.group, settings)
            for group, result in self.found:
                if isinstance(result, str):
                    self.notes.append(Message(f"{group} has no line. ", result))
                    continue
                with collected_warnings() as extrapolated:
                    self.lines.append(_Line(group, result, result.bias_at(levels)))
                self.notes += [self._about(group, text) for text in extrapolated]
            self.cautions = self._dependence() + [
                Caution(c.kind, self._about(group, c), c.rows, c.columns)
                for group, result, _ in self.lines
                for c in result.cautions
            ]
        self.notes += raised

    def sections(self, full: bool) -> list[Section]:
        """List what is printed or, in `full`, the page and the JSON."""
        study, first = self.study, self.lines[0].result
        said = " ".join([DEPENDENT] * has_dependence(self.cautions) + self._answer())
        record = {
            "group": None if study.group is None else study.group.name,
            "lines": list(map(_record, self.lines)),
        }
        blocks = self._alone(self.lines[0]) if study.group is None else self._side_by_side()
        sections = [
            Section("", [said], {"answer": said}, "lead"),
            caution_section(study, self.cautions),
            Section("", [Picture(self.figure, said)]),
            Section(
                "The line" if study.group is None else "The lines", [*blocks, self.notes], record
            ),
            Section("Data", [account_lines(study)], account_record(study, self.notes), folded=True),
        ]
        if full:
            level = format_percent(first.confidence)
            paragraph = (
                f"The methods were compared by {first.title}, with {level} confidence intervals. "
                f"{self._accounts()[0]} The analysis used coat-sklearn {__version__}."
            )
            settings = self.settings._asdict() | {"unit": self.unit} | file_settings(study)
            sections = [heading(first.title, "Method comparison", study), *sections]
            sections += closing_sections(settings, paragraph)
        return in_terms_of(study, sections)

    def figure(self) -> "Figure":
        """Draw the pairs and the lines."""
        axes: Any = draw_regression(self.data, self.study.group, self.found, unit=self.unit)
        return axes.figure

    def _answer(self) -> list[str]:
        if self.study.group is not None:
            groups: dict[str, list[str]] = {}
            for line in self.lines:
                groups.setdefault(line.shown, []).append(str(line.group))
            distorted = groups.pop(_DISTORTED, None)
            found = [f"{shown} for {in_words(names)}" for shown, names in groups.items()]
            said = [f"By {self.study.group.name}, the lines show {'; '.join(found)}."] * bool(found)
            return said + ([f"Nothing is claimed for {in_words(distorted)}."] if distorted else [])
        line = _, result, bias = self.lines[0]
        if result.is_distorted:
            return result.conclusions(bias)
        (m1, m2, _), written = self.data.readings.comparison.spoken, result.written(bias)
        shows = "is not shown to have a bias" if line.shown == _NONE else f"shows {line.shown}"
        slope, intercept = ("{} ({})".format(*written[name]) for name in ("slope", "intercept"))
        unit, levels = after_number(self.unit), list(written.items())[2:]
        said = [
            f"{m1} {shows} against {m2}: the slope is {slope}, and the intercept {intercept}{unit}."
        ]
        if levels:
            at = [
                f"{value}{unit} ({ci}) {name.removeprefix('bias ')}" for name, (value, ci) in levels
            ]
            said.append(f"The bias is {in_words(at)}.")
        return said

    def _alone(self, line: _Line) -> list[Block]:
        _, result, bias = line
        title, table = result.findings(bias)[:2]
        shown = [] if result.is_distorted else [result.equation + ".", *result.conclusions(bias)]
        return [title, table, shown, [*result.notes, *check_lines(result.checks)]]

    def _side_by_side(self) -> list[Block]:
        """Lay out the groups' lines in a table and their biases in another."""
        assert self.study.group is not None
        coefficients, biases, remarks, column = {}, [], {}, str(self.study.group.name)
        for line, account in zip(self.lines, self._accounts(), strict=True):
            group, result, bias = line
            counts = {"pairs": result.n}
            if result.n_pairs is not None:
                counts = {"subjects": result.n, "pairs": result.n_pairs}
            written = list(result.written(bias).items())
            cells = {f"{name} (CI)": f"{value} ({ci})" for name, (value, ci) in written[:2]}
            coefficients[group] = {**counts, **cells, "shown": line.shown}
            biases += [(group, name.removeprefix("bias at "), *cell) for name, cell in written[2:]]
            remarks[f"{column} {group}"] = [
                account,
                *result.conclusions(bias)[: line.shown == _UNKNOWN],
                *result.notes[1:],
                *(check.sentence for check in result.checks.values() if check.violated),
            ]
        first = self.lines[0].result
        tables = [pd.DataFrame.from_dict(coefficients, orient="index")]
        if biases:
            tables.append(pd.DataFrame(biases, columns=["", "at", "bias", "CI"]).set_index(""))
        return [
            f"{first.title}, with {format_percent(first.confidence)} confidence intervals",
            *(table.rename_axis(column) for table in tables),
            [NOT_ABSENT, *said_once(remarks)],
        ]

    def _accounts(self) -> list[str]:
        """Say of each line how its intervals were made; of several, without their numbers."""
        widened = "The intervals are those of Passing and Bablok (1983), widened where too narrow."
        return [
            widened if self.lines[1:] and result.intervals_1983 is not None else result.notes[0]
            for _, result, _ in self.lines
        ]

    def _about(self, group: Any, text: str) -> str:
        name = None if self.study.group is None else self.study.group.name
        return text if name is None else Message(f"{name} {group}: ", text)

    def _dependence(self) -> list[Caution]:
        """Look for dependence and drift among the residuals. Other cautions are about limits."""
        study = self.study
        m1, m2 = (study.y.iloc[:, i].to_numpy(dtype=float, copy=True) for i in (0, 1))
        groups, labels = pd.DataFrame(index=study.y.index), np.full(len(m1), None)
        if study.group is not None:
            groups[str(study.group.name)] = study.group
            labels = study.group.map(plain_label).to_numpy(dtype=object)
        for group, result, _ in self.lines:
            inside = labels == group
            m1[inside] -= result.intercept + (result.slope - 1) * m2[inside]
        residuals = read_pairs(m1, m2, study.subject, "raise")
        run = Run(Reporting("difference", 0.95, 0.95, None), "normal")
        found = examine_plain(residuals, groups, run, study.identifiers).cautions
        return [caution for caution in found if caution.kind in ("dependent_rows", "drift")]


def _record(line: _Line) -> dict[str, Any]:
    group, result, bias = line
    return {
        "group": group,
        **result.to_frame().to_dict("records")[0],
        "bias_at": records(bias, "level"),
        "conclusion": " ".join(result.conclusions(bias)),
        "checks": check_records(result.checks),
        "cautions": result.cautions,
        "notes": result.notes,
    }
