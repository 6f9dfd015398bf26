"""Tools for policy decisions: screening indicators, the buffer guide and system-wide indices."""
