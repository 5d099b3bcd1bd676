from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoterr as gt


@pytest.fixture
def export(geoterr):
    """Simulated terms and their claims, as files, and what `aggregate` makes of them."""
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(700, size=900), "D")
    terms = pd.DataFrame({"policy": range(1, 901), "effective": start})
    terms["expiration"] = start + pd.DateOffset(years=1)
    terms["zip"] = [f"u{n:04d}" for n in rng.integers(36, size=900)]
    terms["use"] = rng.choice(["home", "work"], 900)
    terms.to_csv("terms.csv", index=False)
    hit = terms.sample(500, replace=True, random_state=0)
    day = hit["effective"] + pd.to_timedelta(rng.integers(365, size=500), "D")
    pd.DataFrame({"ref": hit["policy"], "loss_date": day}).to_csv("losses.csv", index=False)
    options = {"claims": "losses.csv", "claim_columns": {"policy": "ref"}, "as_of": "2023-12-31"}
    with pytest.warns(gt.DataWarning, match="after as_of"):
        return gt.aggregate("terms.csv", id="zip", **options)


FLAGS = "--id zip --claims losses.csv --claim-column policy=ref --as-of 2023-12-31"


def test_aggregate_takes_the_flags_and_spares_the_claims(geoterr, export):
    status, out, errors = geoterr(f"aggregate terms.csv {FLAGS}")
    assert status == 0, errors
    pd.testing.assert_frame_equal(pd.read_csv(StringIO(out), dtype={"period": str}), export)
    assert "would replace" in geoterr(f"aggregate terms.csv {FLAGS} --out losses.csv")[2]


@pytest.mark.parametrize("command", ["run", "joint --classes use --max-turns 1"])
def test_a_run_and_its_study_file_earn_alike(geoterr, export, tables_only, command):
    line = f"{command} zips.shp terms.csv {FLAGS} --method massachusetts --territories 2 --out out"
    status, _, errors = geoterr(line)
    assert status == 0, errors
    file = Path("out/study.toml")
    assert file.read_text().count("../losses.csv") == 2  # The setting, and its hash.
    file.write_text(file.read_text().replace('"2023-12-31"', "2023-12-31"))
    assert geoterr("run out/study.toml --out again")[0] == 0
    for folder in ("out", "again"):
        sums = gt.load(folder).index.study.experience[["exposure", "claims"]].sum()
        np.testing.assert_allclose(sums, export[["exposure", "claims"]].sum())
