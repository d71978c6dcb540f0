"""The service: ingest, storage, the event stream and the page."""

from monitor.service.server import running_service
from monitor.service.settings import load_settings

__all__ = ["load_settings", "running_service"]
