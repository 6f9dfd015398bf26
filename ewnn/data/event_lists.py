# SHIM
from ewnn.data.events.lists import EventList, read_events  # noqa: F401
