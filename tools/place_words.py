"""Learns the words of the place descriptor, by k-means on two generated scenes.

No scene or recording that place recognition is measured on takes part.
"""

import cv2
import numpy as np

from splat_slam_ros import Config
from splat_slam_ros.loops.places.descriptors import WORDS_FILE
from splat_slam_ros.loops.places.features import detect_features
from splat_slam_ros.sensors.rgbd.views import RgbdViewMaker
from splat_slam_ros.synth import generate

WORDS, SCENES, SEED, STRIDE = 32, ("apartment", "warehouse"), 100, 20


def main():
    make_view, samples = RgbdViewMaker(Config().input), []
    for scene in SCENES:
        recording = generate(scene, seed=SEED, size=(320, 240))
        for index in range(0, len(recording), STRIDE):
            samples.append(detect_features(make_view(recording[index])).descriptors[::2])
    cv2.setRNGSeed(0)
    until = cv2.TERM_CRITERIA_MAX_ITER, 50, 0
    words = cv2.kmeans(np.concatenate(samples), WORDS, None, until, 1, cv2.KMEANS_PP_CENTERS)[2]
    np.save(WORDS_FILE, words.astype(np.float16))


if __name__ == "__main__":
    main()
