"""A client of the service that takes and gives frames."""

from hetgp.client.client import Client
from hetgp.client.connection import ServiceError

__all__ = ["Client", "ServiceError"]
