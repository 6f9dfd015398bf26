"""The table reader, under the name by which users' own data sources import it."""

from ewnn.tables import *  # noqa: F403
