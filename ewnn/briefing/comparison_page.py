# SHIM
from ewnn.briefing.pages.comparison import auc_table, comparison_page, write_markup  # noqa: F401
