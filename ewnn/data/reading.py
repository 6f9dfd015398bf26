"""The table reader, under the name by which users' own data sources import it."""

from ewnn.tables import *  # noqa: F403
from ewnn.tables import __all__  # noqa: F401
