import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from tests import support

matplotlib.use("Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("PLUS_PY_EXAMPLES", "40")),
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.differing_executors],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", params=["compiled", "reference"])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def sp500():
    table = support.shared_table("sp500_percent")
    return table.iloc[:, 2:], table.iloc[:, 0]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "pyplot" in vars(matplotlib):
        matplotlib.pyplot.close("all")
