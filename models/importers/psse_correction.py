"""PSS/E's tables that correct a transformer's impedance for its ratio or its phase shift."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from .raw import Record


@dataclass
class Corrections:
    """The impedance correction section of a raw file of this `version`."""

    version: int
    records: list[Record]

    def factor(self, user: Record, table: float, ratio: float, shift_deg: float) -> complex:
        """What multiplies the impedance of the winding `user`. Beyond a table its last factor holds."""
        if not table:
            return 1
        if table not in self._tables:
            raise InputError(
                f"{user.place}: the transformer names impedance correction table {table:g}, which the file "
                "does not have; add the table, or set TAB to 0"
            )
        head, points = self._tables[table]
        places = [place for place, _ in points]
        if len(points) < 2 or (np.diff(places) <= 0).any():
            raise InputError(f"{head.place}: a correction table needs two or more points, in rising order")
        # No ratio lies outside 0.5 to 1.5, so a table that does is one of angles.
        where = shift_deg if places[0] < 0.5 or places[-1] > 1.5 else ratio
        return complex(np.interp(where, places, [factor for _, factor in points]))

    @cached_property
    def _tables(self) -> dict[float, tuple[Record, list[tuple[float, complex]]]]:
        lines = iter(self.records)
        return {head.number(0): (head, list(self._points(head, lines))) for head in lines}

    def _points(self, head: Record, lines: Iterator[Record]) -> Iterator[tuple[float, complex]]:
        """From version 34 a factor is complex, and a table runs on, six points a line, until a zero one."""
        width = 3 if self.version >= 34 else 2
        record: Record | None = head
        while record is not None:
            starts = range(int(record is head), len(record.fields), width)
            for index in starts:
                factor = complex(*(record.number(index + part, 0) for part in range(1, width)))
                if not factor:
                    return
                yield record.number(index), factor
            record = next(lines, None) if width == 3 and len(starts) == 6 else None
