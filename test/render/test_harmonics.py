"""View-dependent colour: its values, its fit by `refine`, and its way into map.ply."""

import glossy
import numpy as np
import pytest
import torch
from render.harmonic_checks import check_against_twin
from sample_maps import wall_map

from splat_slam_ros import Config
from splat_slam_ros.io.export.splat_files import write_ply
from splat_slam_ros.io.save import save_map
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.mapping.refinement.refine import refine
from splat_slam_ros.render.harmonics import TERMS, Harmonics, coefficients_of
from splat_slam_ros.render.layout import POSITION, ROTATION, ROW


@pytest.mark.parametrize("terms", TERMS[1:])
def test_values_and_gradients_are_the_twins(terms):
    check_against_twin(Harmonics(), terms)


@pytest.mark.parametrize("shape", [(2, 4, 3), (3, 3, 3)])
def test_coefficients_of_another_shape_are_refused(shape):
    with pytest.raises(ValueError, match=r"terms|Each splat"):
        Harmonics().sums(np.ones((2, ROW), np.float32), np.zeros(shape, np.float32), np.zeros(3))


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_gsplat_finds_our_colours_in_the_ply(degree, tmp_path):
    gsplat = pytest.importorskip("gsplat.cuda._torch_impl")
    atlas, random, terms = wall_map(), np.random.default_rng(0), TERMS[degree]
    store, eye = atlas.splats, np.array([0.3, -1, 0.5], np.float32)
    store.widen(3 * terms)
    store.state["appearance"] = random.normal(0, 0.1, store.state["appearance"].shape)
    store.params[:, ROTATION] = random.normal(size=(len(store.params), 4))
    write_ply(atlas, tmp_path / "map.ply")

    header, data = (tmp_path / "map.ply").read_bytes().split(b"end_header\n")
    names = [line.split()[2] for line in header.decode().splitlines() if "property" in line]
    columns = dict(zip(names, np.frombuffer(data, "<f4").reshape(-1, len(names)).T, strict=True))
    positions = np.column_stack([columns[axis] for axis in "xyz"])
    coefficients = np.transpose(
        [
            [columns[f"f_dc_{c}"], *(columns[f"f_rest_{c * terms + k}"] for k in range(terms))]
            for c in range(3)
        ]
    )
    theirs = gsplat._spherical_harmonics(
        degree, *map(torch.tensor, (positions - eye, coefficients))
    )
    rows = store.rows()
    ours = Harmonics().colors(store.params[rows], coefficients_of(store.state[rows]), eye)
    own, read = (np.lexsort(each.T) for each in (store.params[rows, POSITION], positions))
    assert (theirs + 0.5).clamp(min=0).numpy()[read] == pytest.approx(ours[own], abs=1e-4)


def test_refine_fits_gloss_and_a_saved_map_keeps_it(tmp_path):
    frames, scores = glossy.glossy_frames(), []
    glossy.mapped(frames, Config(), tmp_path)
    for degree in (0, 2):
        atlas, config = load_session(tmp_path).atlas, Config(mapping={"harmonics": degree})
        refine(atlas, config, steps=150)
        saved = save_map(atlas, config, tmp_path / str(degree))
        scores.append(glossy.held_out_psnr(frames, load_session(saved).atlas))
        assert (b"f_rest_23" in (saved / "map.ply").read_bytes()) == bool(degree)
    assert scores[1] > scores[0] + 0.5
