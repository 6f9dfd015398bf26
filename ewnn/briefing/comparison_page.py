# SHIM
from ewnn.briefing.pages.comparison import auc_table, comparison_page  # noqa: F401
