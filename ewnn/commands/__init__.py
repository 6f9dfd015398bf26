"""The command line's way to the jobs.

A command is a function in jobs/, a file in conf/, and a line in cli.COMMANDS.
"""
