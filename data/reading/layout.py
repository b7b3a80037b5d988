"""What is known of a table before its times are read."""

from dataclasses import dataclass, field

import numpy as np

from .table import Table
from .timeline import Options


@dataclass
class Layout:
    """A table with one row a customer, and the meaning of its columns.

    Attributes
    ----------
    roles : dict
        The column of each role, such as "arrival" or "server".
    excluded : dict
        By reason, the rows that the format records but that are not customers.
    gave_up : ndarray or None
        1 for each row that abandoned and 0 for the others, where the format itself says so.
    always_open : bool
        Whether the format is of a service that never closes.
    ends_are_stated : bool
        Whether a missing end is sure to mean that the customer was still there.
    """

    table: Table
    roles: dict[str, int]
    options: Options
    excluded: dict[str, np.ndarray] = field(default_factory=dict)
    gave_up: np.ndarray | None = None
    always_open: bool = False
    ends_are_stated: bool = False
    notes: list[str] = field(default_factory=list)
