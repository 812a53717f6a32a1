"""Nav2 itself drives the simulated robot. Each case takes about ten minutes on two cores."""

import pytest
from nav2_driver import GOALS, is_installed, nav2
from simulated import HAZARDS, simulation

pytestmark = pytest.mark.skipif(not is_installed("nav2_bt_navigator"), reason="needs Nav2")


def tour(folder, sim_options, up_options):
    options = [*HAZARDS, "--fps", "10", "--rate", "2", *sim_options]
    with simulation(folder, options, up_options) as robot, nav2(robot, folder) as navigator:
        for goal in GOALS:
            arrived, miss = navigator.drive_to(*goal)
            worst = max(robot.errors)
            print(f"{goal} at {robot.seconds:.0f} s: {miss:.3f} m off; worst pose {worst:.3f} m")
            assert robot.accidents == {"collisions": 0, "falls": 0}
            assert arrived and miss < 0.15
        assert robot.nodes.interrupt() == 0


@pytest.mark.parametrize("wheels", ["--wheels", "--no-wheels"])
def test_nav2_drives_to_ten_goals_while_mapping_and_then_localised(tmp_path, wheels):
    tour(tmp_path, [wheels], ["--out", "map"])
    tour(tmp_path, [wheels], ["--map", "map", "--localize"])
