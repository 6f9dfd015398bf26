"""The third stage: text to numbers, periods and countries."""
