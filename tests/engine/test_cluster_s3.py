"""Cubes on S3, served by moto on the loopback interface."""

import json
import os

import pytest
import xarray as xr
from processes import assert_same_bits

import episweep
from episweep.cli.main import invoke

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")

MAP = {"vary": {"k": "0.1:1:23", "sigma": "0.1:1:29"}, "until": 20}


@pytest.fixture(scope="module")
def s3():
    server = moto_server.ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.upper().startswith(("AWS_", "FSSPEC_")) or name.upper().endswith("_PROXY"):
                patch.delenv(name)
        # With these, nothing looks anywhere else for credentials or for a server.
        settings = {
            "ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "ACCESS_KEY_ID": "dummy",
            "SECRET_ACCESS_KEY": "dummy",
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
            "CONFIG_FILE": os.devnull,
            "SHARED_CREDENTIALS_FILE": os.devnull,
        }
        for name, value in settings.items():
            patch.setenv(f"AWS_{name}", value)
        patch.setattr("fsspec.config.conf", {})
        s3fs.S3FileSystem.clear_instance_cache()
        files = s3fs.S3FileSystem(endpoint_url=settings["ENDPOINT_URL"], use_listings_cache=False)
        files.mkdir("cubes")
        yield files
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_a_cube_on_s3_is_written_resumed_and_replaced(s3, capsys):
    url, expected = "s3://cubes/maps/map.zarr", episweep.sweep("siqs", **MAP)
    assert_same_bits(episweep.sweep("siqs", out=url, **MAP), expected)
    assert_same_bits(xr.open_zarr(url), expected)

    s3.rm_file("cubes/maps/map.zarr/final_I/c/0/0")
    assert invoke(["run", url, "-o", url, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["computed"] == 8 * 29
    assert_same_bits(episweep.open_cube(url), expected)

    other = {"vary": {"mu": [0.1, 0.2]}, "until": 20}
    with pytest.raises(episweep.InputError, match="different sweep"):
        episweep.sweep("siqs", out=url, **other)
    s3.pipe_file("cubes/maps/map.zarr.bak/R0/zarr.json", b"mine")
    cube = episweep.sweep("siqs", out=url, overwrite=True, **other)
    assert_same_bits(cube, episweep.sweep("siqs", **other))
    assert not s3.exists("cubes/maps/map.zarr/sigma")
    assert s3.cat_file("cubes/maps/map.zarr.bak/R0/zarr.json") == b"mine"


def test_a_delete_that_fails_in_silence_is_noticed(s3, monkeypatch):
    """S3 answers a bulk delete with success, and lists the refused keys, which s3fs ignores."""
    url, call = "s3://cubes/kept.zarr", s3fs.S3FileSystem._call_s3
    episweep.sweep("siqs", out=url, **MAP)

    async def refusing(files, method, *rest, **named):
        if method.startswith("delete_object"):
            return {"Errors": [{"Code": "AccessDenied"}]}
        return await call(files, method, *rest, **named)

    other = {"set": {"mu": 0.5}, **MAP}
    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem, "_call_s3", refusing)
        with pytest.raises(episweep.InputError, match="outcome/c/0/0 could not be deleted"):
            episweep.sweep("siqs", out=url, overwrite=True, **other)
    with pytest.raises(episweep.InputError, match="cut short"):
        episweep.open_cube(url)
    assert_same_bits(episweep.sweep("siqs", out=url, **other), episweep.sweep("siqs", **other))


def test_one_point_on_s3(s3):
    cube = episweep.sweep("siqs", until=20, out="s3://cubes/one.zarr")
    assert_same_bits(cube, episweep.sweep("siqs", until=20))


def test_other_objects_are_never_overwritten(s3):
    s3.pipe_file("cubes/data/cases.csv", b"mine")
    for url in ("s3://cubes/data", "s3://cubes/data/cases.csv"):
        with pytest.raises(episweep.InputError, match="not an episweep cube"):
            episweep.sweep("siqs", out=url, overwrite=True)
    with pytest.raises(episweep.InputError, match="plainer name"):
        episweep.sweep("siqs", out="s3://cubes/d*", overwrite=True)
    assert s3.cat_file("cubes/data/cases.csv") == b"mine"


def test_a_missing_bucket_or_cube_is_named(s3):
    with pytest.raises(episweep.InputError, match=r"Cannot write s3://nowhere/map\.zarr.*bucket"):
        episweep.sweep("siqs", out="s3://nowhere/map.zarr")
    with pytest.raises(episweep.InputError, match="no cube at s3://cubes/none"):
        episweep.open_cube("s3://cubes/none")
