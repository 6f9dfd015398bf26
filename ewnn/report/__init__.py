"""Every command describes its output once, as a Page of blocks.

console.py prints a page's summary; html.py writes it whole, with its figures and tables.
"""
