import tomllib
from pathlib import Path

import pandas as pd

import geoterr as gt


def test_the_claim_size_goes_into_the_study_file(geoterr, tables_only):
    pd.read_csv("claims.csv").drop(columns="claims").to_csv("losses.csv", index=False)
    given = "zips.shp losses.csv --id zip"
    assert "--claim-size" in geoterr(f"check {given}")[2]
    assert geoterr(f"run {given} --claim-size 5000 --method mixed --out first")[0] == 0
    assert tomllib.loads(Path("first/study.toml").read_text("utf-8"))["study"]["claim_size"] == 5000
    assert geoterr("run first/study.toml --out second")[0] == 0
    assert gt.load("second").index.study.claim_size == 5000
