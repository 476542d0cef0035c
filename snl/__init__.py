"""Sensor network localization, after Nishijima and Nakata (doi 10.1007/s11590-021-01762-9)."""

from snl.assessment import assess
from snl.descent import bcd
from snl.estimator import locate
from snl.network import Fit, Network, rmsd
from snl.simulate import network_from_points, random_network

__all__ = ["Fit", "Network", "assess", "bcd", "locate", "network_from_points", "random_network", "rmsd"]
