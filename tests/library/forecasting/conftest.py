import pytest

import hetgp
from tests.library.forecasting.shops import OPTIONS, sales


@pytest.fixture(scope="session")
def shops():
    return hetgp.fit(sales(), **OPTIONS)
