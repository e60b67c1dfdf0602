import inspect

import pytest

from plus_py import (
    cross_validate,
    glm_path,
    plus,
    plus_path,
    plus_path_gram,
    risk,
    selection,
)
from tests.support import regression

X, Y = regression()


@pytest.mark.parametrize("function", [plus_path_gram, glm_path, cross_validate])
def test_shared_arguments_have_the_defaults_of_plus_path(function):
    own = inspect.signature(function).parameters
    for name, parameter in inspect.signature(plus_path).parameters.items():
        if name in own and (function, name) != (cross_validate, "at_folds"):
            assert own[name].default == parameter.default, name


@pytest.mark.parametrize(
    "call",
    [
        risk.estimate_sigma,
        risk.full_model_sigma,
        lambda path: risk.cp(path, 1.0),
        lambda path: risk.residual_variance(path, 1.0),
        lambda path: risk.coefficient_error(path, 1.0),
        lambda path: selection.solutions(path, 1.0),
    ],
)
def test_a_path_of_the_wrong_kind_is_named(call):
    with pytest.raises(TypeError, match="needs a least squares path"):
        call(glm_path(X, Y > 2, lam_min_ratio=1))
    with pytest.raises(TypeError, match=r"got PlusFit.*its \.path"):
        call(plus(X, Y))
