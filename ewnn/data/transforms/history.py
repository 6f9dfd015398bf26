# SHIM
from ewnn.data.transforms.basic import zscore  # noqa: F401
