"""From files to a Panel, and from a Panel to a Sample of labelled windows."""
