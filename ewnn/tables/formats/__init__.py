"""The first stage: bytes to cells."""
