"""The fused engine: an epoch of several networks in one numba kernel. See docs/architecture.md."""
