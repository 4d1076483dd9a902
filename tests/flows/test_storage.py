"""Data and results on an S3-compatible server: moto's, on loopback, with made-up credentials."""

import sys

import pytest

from testbed.rig import free_port, listening, numbers, open_rig, summary, until, write_study

s3fs = pytest.importorskip("s3fs", reason="needs nprcore[s3]")
pytest.importorskip("moto.server", reason="needs moto[server]")

SECRET = "made-up-for-this-test"


def test_a_study_runs_from_and_to_object_storage(tmp_path):
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    access = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": SECRET, "AWS_DEFAULT_REGION": "eu-west-1"}
    with open_rig(tmp_path, AWS_ENDPOINT_URL=endpoint, FSSPEC_S3_ENDPOINT_URL=endpoint, **access) as rig:
        rig.start(sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", port)
        study = write_study(tmp_path / "study", "beam")
        assert rig.npr("run", study, "--direct", "--out", "local").returncode == 0
        until(lambda: listening(port))
        store = s3fs.S3FileSystem(
            key="test", secret=SECRET, endpoint_url=endpoint, client_kwargs={"region_name": "eu-west-1"}
        )
        store.mkdir("lab")
        store.put_file(study.parent / "geometry.csv", "lab/data/geometry.csv")
        (study.parent / "geometry.csv").unlink()
        study.write_text(study.read_text().replace("geometry.csv", '"s3://lab/data/*.csv"'))

        for _ in range(2):
            done = rig.npr("run", study, "--direct", "--out", "s3://lab/results")
            assert done.returncode == 0, done.stderr
            assert "Traceback" not in done.stderr and "Unclosed" not in done.stderr
        store.get_file("lab/results/summary.json", tmp_path / "summary.json")
        second = summary(tmp_path)
        assert numbers(second) == numbers(summary(tmp_path / "local"))
        assert second["model_calls"]["new"] == 0
        assert all(stage["cached"] for stage in second["stages"].values())
        assert not any(SECRET.encode() in content for content in store.cat(store.find("lab")).values())

        assert rig.npr("prune", "s3://lab/results", "--keep", 0).returncode == 0
        store.invalidate_cache()
        assert sorted({name.split("/")[2] for name in store.find("lab/results")}) == [
            "report.html",
            "runs",
            "summary.json",
        ]
        absent = rig.npr("run", study, "--direct", "--out", "s3://absent/results")
        assert absent.returncode == 1
        assert "npr: Cannot use s3://absent/results" in absent.stderr
