"""The interface of the R package plus 1.0. Every R convention lives here and nowhere else."""

from plus_py.rcompat.call import plus
from plus_py.rcompat.fit import PlusFit, Prediction

__all__ = ["PlusFit", "Prediction", "plus"]
