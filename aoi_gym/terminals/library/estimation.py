"""Remote estimation of a linear process."""

from aoi_gym.support.errors import real_number
from aoi_gym.terminals.library.function_of_age import function_of_age
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import library_model


@library_model
def estimation(pole: float = 1.0, success: float = 0.8, cap: int | None = None) -> TerminalModel:
    """A slot costs the receiver's error variance for ``x' = pole x + noise``, with unit noise.

    That is the sum of ``pole^(2k)`` over ``k < aoi``. The other arguments are as for
    ``function_of_age``.
    """
    gain = real_number("pole", pole, -1000, 1000) ** 2

    def variance(aoi: int) -> float:
        return aoi if gain == 1 else (1 - gain**aoi) / (1 - gain)

    return function_of_age(variance, success, cap)
