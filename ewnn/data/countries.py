# SHIM
from ewnn.tables.values.countries import country_names, is_aggregate, iso3  # noqa: F401
