from pathlib import Path

from geoterr.cli import paths


def test_a_mapped_drive_is_not_written_as_the_share_behind_it(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "resolve", lambda path: Path(f"//server/share{path}"))
    folder = paths.real(tmp_path / "results")
    for file in (tmp_path / "claims.csv", Path("/elsewhere/claims.csv").absolute()):
        assert paths.resolved(paths.relative(file, folder), folder) == str(file)
