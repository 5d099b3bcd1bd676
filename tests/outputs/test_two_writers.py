"""Saves and exports that overlap, are interrupted or are killed."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pyogrio
import pytest
from rating_builders import book

import geoterr as gt
from geoterr.cli import main


def test_exports_into_one_geopackage_at_once_keep_every_layer(tmp_path):
    plan, layers = gt.Bands(3).group(book()), ["units", "territories"]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda layer: gt.export(plan, tmp_path / "a.gpkg", layer=layer), layers))
    assert set(layers) <= set(pyogrio.list_layers(tmp_path / "a.gpkg")[:, 0])


def test_saves_of_different_outputs_at_once_do_not_mix_two_plans(tmp_path):
    def saved(bands, output):
        try:
            return gt.save(gt.Bands(bands).group(book()), tmp_path, outputs=output)
        except gt.InputError:
            return []

    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(saved, [2, 4], ["tables", "plan"])
    assert bool(one) != bool(other)
    assert set(tmp_path.iterdir()) == {*one, *other}


@pytest.mark.parametrize("late", [False, True])
def test_ctrl_c_says_truly_whether_the_results_were_replaced(tmp_path, monkeypatch, capsys, late):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    gt.save(gt.Bands(3).group(book()), tmp_path, outputs="plan")
    with monkeypatch.context() as patch:
        patch.setattr(*((shutil, "rmtree") if late else (os, "fsync")), interrupt)
        folder = str(tmp_path)
        status = main(["limit", folder, "--out", folder, "--decimals", "1", "--outputs", "plan"])
    said = capsys.readouterr().err
    assert (status, "were kept" in said, "were written" in said) == (130, not late, late)
    assert (gt.load(tmp_path).pricing is not None) == late


@pytest.mark.parametrize("whole", [True, False])
def test_load_looks_where_a_killed_save_left_the_plan(tmp_path, whole):
    plan = gt.Bands(3).group(book())
    gt.save(plan, tmp_path, outputs="plan")
    (old := tmp_path / ".geoterr-writing-x" / "old").mkdir(parents=True)
    (tmp_path / "plan.json").rename(old / "plan.json")
    if whole:
        with pytest.warns(gt.DataWarning, match="cut short.*geoterr-writing-x"):
            assert gt.load(tmp_path).manual.equals(plan.manual)
    else:
        (tmp_path / "plan_tables.zip").unlink()
        with pytest.raises(gt.InputError, match="cut short.*geoterr-writing-x"):
            gt.load(tmp_path)
