"""``train`` and ``resume``: from a scenario to a run folder."""

from aoi_gym.aliases import formerly_a_module

__getattr__ = formerly_a_module(__name__, "trainer")
