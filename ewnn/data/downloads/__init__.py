"""Publishers' files: one request in `http`, one file in `files`, all of them in `inventory`."""
