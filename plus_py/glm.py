"""Paths of general smooth convex losses: section 7.5 of Zhang (2010)."""

from plus_py.fitting.smooth import glm_path
from plus_py.losses.rowwise import Binomial, Gaussian, Loss, Poisson
from plus_py.paths.glm_path import GLMPath

__all__ = ["Binomial", "GLMPath", "Gaussian", "Loss", "Poisson", "glm_path"]
