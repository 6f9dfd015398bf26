"""`data.url` for a source that has several files."""


def mirrored(address: str, mirror: str | None) -> str:
    """A mirror holds each file under the last part of its publisher's address."""
    return address if mirror is None else f"{str(mirror).rstrip('/')}/{address.rpartition('/')[2]}"
