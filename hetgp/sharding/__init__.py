"""A model of many series as shards, which are fitted, updated and stored apart."""

from hetgp.sharding.directory import check_series
from hetgp.sharding.parallel import fit, update

__all__ = ["check_series", "fit", "update"]
