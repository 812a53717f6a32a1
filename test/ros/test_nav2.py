"""Nav2 itself drives the simulated robot. Each case takes about ten minutes on two cores."""

import pytest
from nav2_driver import GOALS, is_installed, nav2
from simulated import HAZARDS, simulation

pytestmark = pytest.mark.skipif(not is_installed("nav2_bt_navigator"), reason="needs Nav2")


def tour(folder, sim_options, up_options):
    """The goals that were missed. It drives to them all, since a run takes long."""
    options, missed = [*HAZARDS, "--fps", "10", "--rate", "2", *sim_options], []
    with simulation(folder, options, up_options) as robot, nav2(robot, folder) as navigator:
        for goal in GOALS:
            arrived, miss = navigator.drive_to(*goal)
            worst = max(robot.errors)
            print(f"{goal} at {robot.seconds:.0f} s: {miss:.3f} m off; worst pose {worst:.3f} m")
            assert robot.accidents == {"collisions": 0, "falls": 0}
            if not arrived or miss >= 0.15:
                missed.append(goal)
        assert robot.nodes.interrupt() == 0
    return missed


@pytest.mark.parametrize("wheels", ["--wheels", "--no-wheels"])
def test_nav2_drives_to_ten_goals_while_mapping_and_then_localised(tmp_path, wheels):
    mapping = tour(tmp_path, [wheels], ["--out", "map"])
    localised = tour(tmp_path, [wheels], ["--map", "map", "--localize"])
    assert (mapping, localised) == ([], [])
