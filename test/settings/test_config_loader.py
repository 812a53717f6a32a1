import runpy
from pathlib import Path

import pytest

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.settings import loader
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.listing import list_settings, settings_yaml
from splat_slam_ros.settings.loader import load_config, with_settings

WANTED = with_settings(Config(), {"input.max_depth": 4.0, "loops.enabled": False})
PLAIN = "input:\n  max_depth: 4\nloops:\n  enabled: false\n"
FORMS = {
    "plain": PLAIN.encode(),
    "Windows": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "mark and tabs": PLAIN.replace("  ", "\t").encode("utf-8-sig"),
    "dotted": b"input.max_depth: 4e0\nloops.enabled: off\ntracking:\n  # planar: true\n",
    "JSON": b'{"input": {"max_depth": "4"}, "loops": {"enabled": false}}',
    "ROS, any node": b"/**:\n ros__parameters:\n  use_sim_time: true\n"
    b"  input: {max_depth: 4.0}\n  loops.enabled: false\n",
    "ROS, a whole robot": b"controller_server:\n ros__parameters: {frequency: 20.0}\n"
    b"splat_slam:\n tracking:\n  ros__parameters: {input.max_depth: 4.0}\n"
    b"/splat_slam/loop_closure:\n ros__parameters: {loops: {enabled: false}}\n"
    b"/**:\n ros__parameters: {input.max_depth: 9.0}\n",
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "my settings é.yaml"


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(file, form):
    file.write_bytes(FORMS[form])
    assert load_config(file) == WANTED


def test_set_wins_over_the_file_and_that_over_the_preset(file, tmp_path, monkeypatch):
    monkeypatch.setattr(loader, "PRESETS", tmp_path)
    (tmp_path / "mine.yaml").write_text("input: {min_depth: 1, max_depth: 2}\ndevice: cpu")
    file.write_text("input: {min_depth: 3, max_depth: 4}")
    config = load_config(file, "mine", ["input.max_depth=5"])
    assert (config.device, config.input.min_depth, config.input.max_depth) == ("cpu", 3, 5)


def test_printed_settings_read_back(file):
    config = with_settings(WANTED, {"input.mask": "~/a: b é.png", "input.min_depth": 1e-5})
    file.write_text(settings_yaml(config), encoding="utf-8")
    assert load_config(file) == config


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("traking.method=gradient", "nearest is tracking.method"),
        ("max_depth=3", "nearest is input.max_depth"),
        ("Loops.Enable=false", "nearest is loops.enabled"),
        ("tracking.method=best", "tracking.method cannot be 'best'.*'gradient'"),
        ("input.max_depth=nan", "finite"),
        ("input.max_depth=0.01", "min_depth must be less"),
        ("input.max_depth", "section.key=value"),
    ],
)
def test_a_wrong_setting_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        load_config(overrides=[text])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("input:\n  max_dept: 3", "é.yaml; the nearest is input.max_depth"),
        ("input:\n  max_depth: yes", "cannot be 'true'"),
        ("input:\n  max_depth: 3\ninput:\n  min_depth: 1", "input"),
        ("input.max_depth=3", "key: value"),
        ("amcl:\n  ros__parameters: {a: 1}", "no parameters for tracking"),
        (
            "tracking: {ros__parameters: {device: cpu}}\n"
            "mapping: {ros__parameters: {device: cuda}}",
            "different values",
        ),
    ],
)
def test_a_wrong_file_is_explained(file, text, message):
    file.write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(file)


def test_a_choice_may_be_in_any_letter_case():
    assert load_config(overrides=["device=CPU"]).device == "cpu"


def test_an_empty_file_gives_the_defaults_and_a_warning(file, caplog):
    file.touch()
    assert load_config(file) == Config() and "holds no settings" in caplog.text


def test_an_unknown_preset_is_named():
    with pytest.raises(InputError, match=r"no preset '\.\./x'"):
        load_config(preset="../x")


def test_every_setting_has_a_description():
    assert [setting.name for setting in list_settings() if not setting.description] == []


def test_the_manual_lists_todays_settings():
    tool = runpy.run_path(str(Path(__file__).parents[2] / "tools" / "settings_page.py"))
    written = tool["PAGE"].read_text(encoding="utf-8")
    assert written == tool["page"](), "Run `python tools/settings_page.py`."
