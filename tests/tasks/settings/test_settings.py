import pytest

from tasks.errors import InputError
from tasks.settings.loading import load_settings


def test_flags_beat_environment_beats_file(tmp_path, monkeypatch):
    config = tmp_path / "pm25.toml"
    config.write_text('resolution = 1\nmin_days = 9\nregion = ["tx"]\n[forecast]\nhorizon = 2\nmodel = "qlstm"')
    monkeypatch.setenv("PM25_RESOLUTION", "2")
    monkeypatch.setenv("PM25_REGION", "nv, ca")
    monkeypatch.setenv("PM25_FORECAST__HORIZON", "3")
    settings = load_settings(config, {"resolution": 3})
    assert (settings.resolution, settings.min_days, settings.region) == (3, 9, ("CA", "NV"))
    assert (settings.forecast.horizon, settings.forecast.model) == (3, "qlstm")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("resolutoin = 1", "pm25.toml: resolutoin: there is no such setting"),
        ("[forecast]\nhorizon = 0", "pm25.toml: forecast.horizon: Input should be greater"),
        ('month = "2015-13"', "pm25.toml: month: write the month as YYYY-MM"),
        ('start = "2016-01"\nmonth = "2015-12"', "start .* is after month"),
        ("resolution = nan", "pm25.toml: resolution"),
        ("resolution = ", "pm25.toml: not a UTF-8 TOML file"),
    ],
)
def test_a_bad_setting_is_named_with_its_file(tmp_path, text, message):
    (tmp_path / "pm25.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_settings(tmp_path / "pm25.toml")
