"""Thin entry points: the only code that sees the configuration.

A command is a module here with `run(job) -> Page`, a file in conf/, and a line in cli.COMMANDS.
"""
