# SHIM
from ewnn.briefing.brief import age_warning  # noqa: F401
