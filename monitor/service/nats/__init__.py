"""The service past one machine: gateways and workers that share everything through NATS."""

from devices.errors import import_extra

import_extra("nats", "nats")
