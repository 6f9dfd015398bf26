"""`ewnn.data.downloads`, under the name by which users' own data sources import it."""

from ewnn.data.downloads.files import PublishedFile, UnavailableError, checksums, fetch
from ewnn.data.downloads.http import DownloadError, get

__all__ = ["DownloadError", "PublishedFile", "UnavailableError", "checksums", "fetch", "get"]
