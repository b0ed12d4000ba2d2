import pytest

from rgpssm_ros import ConfigError, Estimator, load_settings
from rgpssm_ros.settings.retired import RETIRED
from rgpssm_ros.settings.schema import warn_once


@pytest.mark.parametrize("name", RETIRED)
def test_a_retired_setting_loads_with_one_warning_that_names_its_successor(name, caplog):
    warn_once.cache_clear()
    old = RETIRED[name]
    estimator = Estimator(load_settings("wing_rock", {name: old.setting.default}))
    estimator.configure({name: old.setting.default})
    assert estimator.settings == load_settings("wing_rock")
    assert estimator.settings[name] == old.setting.default and old.successor in estimator.settings
    (warning,) = caplog.messages
    assert name in warning and old.successor in warning


def test_what_a_retired_setting_turned_off_stays_off():
    old = {"forgetting.time": 0, "inducing.promise": False, "adaptation.range": 1}
    settings = load_settings("wing_rock", old)
    assert settings["forgetting.horizons"] == settings["adaptation.rate"] == 0
    assert settings["inducing.placement"] == "score"
    with pytest.raises(ConfigError, match="must be a finite number"):
        load_settings("wing_rock", {"forgetting.time": "long"})
