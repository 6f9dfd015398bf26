# SHIM
from ewnn.data.transforms.basic import above, both, either, past_percentile  # noqa: F401
