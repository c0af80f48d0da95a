import numpy as np
import pandas as pd

from ldp_kmeans.cli.sample_tables import CITIES
from tests import support


def test_the_sample_holds_its_cities_and_overwrites_nothing(tmp_path, capsys):
    assert support.run("sample", tmp_path) == support.run("sample", tmp_path) == 0
    visits = pd.read_parquet(tmp_path / "visits.parquet")
    cities = np.array(list(CITIES.values()))[:, :2]
    assert visits["device"].is_unique
    assert support.worst_miss(cities, visits[["latitude", "longitude"]].to_numpy()) < 15
    assert len(list(tmp_path.glob("visits/*/part.parquet"))) == 3

    (tmp_path / "bounds.json").write_text("mine")
    assert support.run("sample", tmp_path) == 2
    assert "there already" in capsys.readouterr().err
    assert (tmp_path / "bounds.json").read_text() == "mine"
