# SHIM
from ewnn.tables.values.countries import (
    MOST_COUNTRIES,  # noqa: F401
    are_countries,  # noqa: F401
    country_names,  # noqa: F401
    is_aggregate,  # noqa: F401
    iso3,  # noqa: F401
)
