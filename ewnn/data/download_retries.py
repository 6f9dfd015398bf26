# SHIM
from ewnn.data.downloads.http import DownloadError, get, sleep  # noqa: F401
