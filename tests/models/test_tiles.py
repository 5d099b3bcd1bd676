import numpy as np
import pytest
from builders import grid

import geoterr as gt
from geoterr.geography.contiguity import find_contiguity
from geoterr.models.forecast import tiles


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_LEAST_TILE_UNITS", 100)
    monkeypatch.setattr(tiles, "_SAMPLE_UNITS", 800)


def test_the_sample_goes_where_the_experience_is():
    units = grid(40)
    points = units[["row", "column"]].to_numpy(float)
    field = tiles.TiledField(find_contiguity(units).matrix, points)
    corner = (points < 6).all(axis=1)
    sample, chosen = field.sample(1.0 * corner)
    assert chosen[corner].all()
    assert chosen.sum() == sample.pattern.size <= 400
    _, chosen = field.sample(1 + 1e4 * corner)
    assert chosen[corner].all()
    assert chosen.sum() == 800


def test_variances_from_a_sample_give_nearly_the_same_index(monkeypatch):
    made = gt.simulate(grid(40), periods=2, coverages="PD", exposure=500)
    study = gt.Study(made.units, made.experience.drop(columns="losses"))
    whole = gt.Spatial().fit(study).units["index"]
    monkeypatch.setattr("geoterr.indices.methods.spatial.method.MOST_UNITS_WHOLE", 1000)
    index = gt.Spatial().fit(study)
    assert any("measured on a sample" in note for note in index.notes)
    sampled = index.units["index"]
    truth = made.truth.set_index("unit")["frequency_index"]
    assert 0 < np.log(sampled / whole).std() < 0.015
    assert np.log(sampled / truth).std() < 1.05 * np.log(whole / truth).std()
