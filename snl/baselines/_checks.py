"""What both rivals ask of a network."""

from snl.graph import adjacency, unreachable
from snl.network import Network


def require_paths_to_anchors(network: Network) -> None:
    lost = unreachable(adjacency(network), network.n_sensors)
    if len(lost):
        others = f" (and {len(lost) - 1} more)" if len(lost) > 1 else ""
        raise ValueError(f"no path joins sensor {lost[0]}{others} to an anchor")
