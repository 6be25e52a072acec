"""Several devices: each one's own row, and no pooled verdict that one of them contradicts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.reporting import Reporting, analysed_row, devices_differ
from coat_sklearn._agreement.verdict import DEVICES_DIFFER, withhold
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._results.formatting import Block
from coat_sklearn._results.notes import describe_verdicts
from coat_sklearn._results.table import SubgroupTable, noted_table, readable_blocks
from coat_sklearn._typing import IntArray
from coat_sklearn.io import Study


class Devices:
    """The devices of a study's checked rows. With one device there is nothing to add."""

    def __init__(
        self, study: Study | None, data: Observations, reporting: Reporting, limits: str
    ) -> None:
        self._data, self._reporting, self._limits = data, reporting, limits
        self.table: SubgroupTable | None = None
        if study is None or study.device is None or len(study.methods) < 2:
            return
        self._codes, names = data.groups(study.device, "method")
        parts = [np.flatnonzero(self._codes == code) for code in np.unique(self._codes)]
        rows = [analysed_row(data.take(part), reporting, limits) for part in parts]
        index = pd.Index(names[np.unique(self._codes)], name="method")
        self.table = noted_table(rows, index, data.readings.comparison, reporting)

    def contradict(self, row: dict[str, Any], members: IntArray) -> bool:
        """Tell whether any device's own verdict on some rows is the opposite of theirs in `row`."""
        if self.table is None or not len(members):
            return False
        own, codes = self._data.take(members), self._codes[members]
        return devices_differ(row.get("agreement"), own, codes, self._reporting, self._limits)

    def withhold_in(self, table: SubgroupTable, members: Sequence[IntArray]) -> None:
        """Take the contradicted verdicts from a table, whose rows stand for these `members`."""
        before = table.to_dict("records")
        after = [
            withhold(row, DEVICES_DIFFER) if self.contradict(row, own) else row
            for row, own in zip(before, members, strict=True)
        ]
        old, new = (describe_verdicts(r, self._reporting, table.index) for r in (before, after))
        if old != new:
            table[:] = pd.DataFrame(after, index=table.index)
            table.attrs["notes"] = [note for note in table.attrs["notes"] if note not in old] + new

    def blocks(self, beside: pd.DataFrame) -> list[Block]:
        """List each device's numbers, without the notes that the table `beside` them has."""
        if self.table is None:
            return []
        table = self.table.copy()
        table.attrs["notes"] = [n for n in table.attrs["notes"] if n not in beside.attrs["notes"]]
        return readable_blocks(table, self._data.readings.comparison)
