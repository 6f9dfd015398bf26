import pytest


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The seconds that downloads would have waited."""
    waits = []
    monkeypatch.setattr("ewnn.data.downloads.http.sleep", waits.append)
    return waits
