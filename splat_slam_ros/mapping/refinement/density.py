"""Splits splats where the error is, and removes those that no view needs."""

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.pinhole import project
from splat_slam_ros.map.splitting import halves
from splat_slam_ros.mapping.refinement.training_set import TrainingSet
from splat_slam_ros.render.layout import LOGIT_OPACITY, POSITION

_FAINT_LOGIT = -3.0
_USEFUL_PIXELS = 0.3  # in the view that a splat adds most to
_SPLIT_SHARE = 0.25
# A splat that draws fewer pixels than this in every view is fine enough.
_FINEST_PIXELS = 4.0
# So is one whose colours are off by less than this, of 1.
_NOISE = 0.008


class DensityControl:
    """Gathers each splat's use and error over some views. Nothing may be paged out meanwhile."""

    def __init__(self, training: TrainingSet) -> None:
        self._training = training
        self._keyframes: list[int] = []
        self._tallies = np.zeros((3, 0), np.float32)  # most pixels, all pixels, their error

    def look(self, keyframe: int) -> float:
        """Returns how sharp the keyframe is, as the ratio of its gradients to the render's."""
        training, store = self._training, self._training.atlas.splats
        view, free = training.view(keyframe), training.cameras[keyframe]
        rows = training.rows(keyframe, view.camera, free.pose, page=False)
        drawn = training.render(rows, view.camera, free.pose)
        gain, offset = free.exposure.gain, free.exposure.offset
        color = cv2.convertScaleAbs(drawn.color, alpha=255 * gain, beta=255 * offset)
        error = cv2.cvtColor(cv2.absdiff(color, view.color), cv2.COLOR_RGB2GRAY) * view.valid
        error = cv2.blur(error.astype(np.float32) / 255, (5, 5))

        rows, pixels = rows[drawn.contribution > 0], drawn.contribution[drawn.contribution > 0]
        positions = store.params.take(rows, axis=0)[:, POSITION]
        centres, _ = project(view.camera, se3.transform_points(se3.inverse(free.pose), positions))
        columns, lines = centres.clip(0, np.array(error.shape[::-1]) - 1).round().astype(int).T
        self._tallies = np.pad(
            self._tallies, ((0, 0), (0, len(store.params) - self._tallies.shape[1]))
        )
        most, total, errors = self._tallies
        most[rows] = np.maximum(most[rows], pixels)
        total[rows] += pixels
        errors[rows] += pixels * error[lines, columns]
        self._keyframes.append(keyframe)
        return _detail(view.color, view.valid) / _detail(color, view.valid)

    def apply(self, most_splats: float) -> None:
        """To the splats that name one of the views, which end up no more than `most_splats`."""
        store = self._training.atlas.splats
        rows = np.flatnonzero(store.block_of_row[: self._tallies.shape[1]] >= 0)
        rows = rows[np.isin(store.state["keyframe"][rows], self._keyframes)]
        most, total, errors = self._tallies[:, rows]
        # One that is never drawn may fill a hole between the keyframes.
        useless = (most > 0) & (most < _USEFUL_PIXELS)
        useless |= store.params[rows, LOGIT_OPACITY] < _FAINT_LOGIT
        scores = (errors / np.maximum(total, 1e-6) - _NOISE) * most
        scores[useless | (most < _FINEST_PIXELS)] = 0
        kept = len(rows) - np.count_nonzero(useless)
        count = int(min(_SPLIT_SHARE * kept, most_splats - kept, np.count_nonzero(scores > 0)))
        parents = rows[np.argsort(-scores)[: max(count, 0)]]

        first, second = halves(store.params[parents])
        store.params[parents] = first
        state, blocks = store.state[parents], store.block_of_row[parents]
        store.remove(rows[useless])
        submaps = np.array([store.blocks[block].submap for block in blocks.tolist()])
        for submap in np.unique(submaps).tolist():
            store.add(second[submaps == submap], state[submaps == submap], submap)


def _detail(color: Array, valid: Array) -> float:
    grey = cv2.cvtColor(color, cv2.COLOR_RGB2GRAY)
    across, down = cv2.spatialGradient(grey)
    mask = valid.view(np.uint8)
    return (
        float(np.hypot(cv2.norm(across, cv2.NORM_L2, mask), cv2.norm(down, cv2.NORM_L2, mask))) + 1
    )
