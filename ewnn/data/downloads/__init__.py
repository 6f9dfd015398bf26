"""Publishers' files: one request in `http`, one file in `files`, all of them in `inventory`."""

from ewnn.data.downloads.files import PublishedFile, UnavailableError, checksums, fetch
from ewnn.data.downloads.http import DownloadError, get

__all__ = ["DownloadError", "PublishedFile", "UnavailableError", "checksums", "fetch", "get"]
