"""What reading yields, and the wording that all messages share."""

from collections.abc import Sequence
from dataclasses import dataclass

from snl.network import Floats, Network


@dataclass(frozen=True, eq=False)
class Survey:
    """A network as read from files.

    Attributes:
        network: one edge for each measured pair, pairs of anchors included.
        ids: the name of every node: sensors first, then anchors.
        notes: sentences on what was merged, dropped or assumed.
        truth: (m, d) surveyed positions with NaN where there is none, or None.
    """

    network: Network
    ids: list[str]
    notes: list[str]
    truth: Floats | None = None


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
