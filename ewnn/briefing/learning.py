# SHIM
from ewnn.briefing.pages.model import learning_curves as learning_section  # noqa: F401
