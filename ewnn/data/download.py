"""`ewnn.data.downloads`, under the name by which users' own data sources import it."""

from ewnn.data.downloads import (
    DownloadError,
    PublishedFile,
    UnavailableError,
    checksums,
    fetch,
    get,
)

__all__ = ["DownloadError", "PublishedFile", "UnavailableError", "checksums", "fetch", "get"]
