import argparse

import pytest

from flows.options import add_common_options, add_run_options, resolve_settings
from tasks.errors import InputError
from tasks.settings import Settings
from tasks.settings.covariates import CovariateSettings


def from_flags(*covariates):
    parser = argparse.ArgumentParser()
    add_common_options(parser)
    add_run_options(parser)
    settings = resolve_settings(parser.parse_args([f"--covariate={each}" for each in covariates]))
    assert Settings(**settings.model_dump(mode="json")) == settings
    return [(each.file, each.variable, each.name) for each in settings.covariates]


def test_flags_give_a_variable_and_a_name_unless_the_path_exists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a,name=b.nc").touch()
    assert from_flags("a,name=b.nc", "a,name=b.nc,variable=T", "my dem.tif", "x.nc,name=n,variable=V", "nul.tif") == [
        (str(tmp_path / "a,name=b.nc"), None, "a_name_b"),
        (str(tmp_path / "a,name=b.nc"), "T", "T"),
        (str(tmp_path / "my dem.tif"), None, "my_dem"),
        (str(tmp_path / "x.nc"), "V", "n"),
        (str(tmp_path / "nul.tif"), None, "nul_"),
    ]
    assert Settings(covariates=["dem.tif"]).covariates == (CovariateSettings(file="dem.tif", name="dem"),)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["a/dem.tif", "b/DEM.nc"], "share a name"),
        (["a.tif,name=../b"], "use up to 64"),
        (["a.tif,name=CON"], "Windows"),
        (["s3://bucket/a.tif"], "local file"),
        ([""], "covariates.file"),
    ],
)
def test_bad_covariate_settings(flags, cause):
    with pytest.raises(InputError, match=cause):
        from_flags(*flags)
