import pytest


@pytest.fixture(autouse=True)
def _short_curves(monkeypatch):
    monkeypatch.setattr("aoi_agents.learning.training.monitor._CURVE_SLOTS", 640)
    monkeypatch.setattr("aoi_agents.learning.training.monitor._CURVE_POINTS", 2)
