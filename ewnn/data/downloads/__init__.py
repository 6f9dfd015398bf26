"""Publishers' files: one request in `http`, one file in `files`, all of them in `inventory`."""

from ewnn.data.downloads.files import checksums  # noqa: F401  # ALIAS
