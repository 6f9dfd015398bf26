"""The figures that a reader is told, and in pages/ the pages that draw them."""
