"""The pages. Each draws the figures that it is handed."""


def report_page(briefing):  # noqa: ANN001, ANN201
    """Until jobs/predicting.py imports pages.run."""
    from importlib import import_module

    return import_module("ewnn.briefing.pages.run").report_page(briefing.result)


summary_page = report_page
