# SHIM
from ewnn.evaluation.predictions import around_events, event_record, path_around_events, path_span  # noqa: F401
