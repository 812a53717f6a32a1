import os
import subprocess
import sys

import pytest
import yaml


@pytest.mark.parametrize("more", [{}, {"PYTHONIOENCODING": "koi8-r"}])
def test_settings_print_in_the_c_locale(tmp_path, more):
    (tmp_path / "my.yaml").write_text("input: {mask: café.png}", encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", **more}
    command = [sys.executable, "-m", "splat_slam_ros", "settings", "--config", tmp_path / "my.yaml"]
    printed = subprocess.run(command, env=os.environ | locale, capture_output=True, check=True)
    assert yaml.safe_load(printed.stdout)["input"]["mask"].endswith("café.png")
