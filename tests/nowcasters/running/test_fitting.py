import numpy as np
import pytest

import nowcasters as nc
from tests.nowcasters.engines.counts.simulated import archive_of, steady


@pytest.mark.parametrize("model", ["last-value", "auto"])
def test_each_value_of_the_pooled_key_gets_its_own_total(model):
    reports = steady(np.full((2, 3, 1), 100), (2, 3, 30))
    archive = archive_of(reports, keys=["age", "place"])
    table = nc.nowcast(archive, model, horizons=-12, pool="age", total="place").table()
    totals = table[table["place"] == "total"]
    assert totals["50%"].tolist() == reports[:, :, -13].sum(axis=(1, 2)).tolist()
