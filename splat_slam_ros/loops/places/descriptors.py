"""One vector for a whole view, such that views of one place have similar vectors."""

from pathlib import Path
from typing import Protocol

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.loops.places.features import Features
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.loops import BUILT_IN_DESCRIPTOR

WORDS_FILE = Path(__file__).with_name("words.npy")


class Descriptor(Protocol):
    def __call__(self, view: View, features: Features) -> Array:
        """A float32 vector of length 1, or of zeros for a view with nothing in it."""
        ...


def make_descriptor(name: str) -> Descriptor:
    return CornerVlad() if name == BUILT_IN_DESCRIPTOR else Dinov2(name)


class CornerVlad:
    """VLAD over the features, with the words that `tools/place_words.py` learns."""

    def __init__(self) -> None:
        self._words = np.load(WORDS_FILE).astype(np.float32)

    def __call__(self, view: View, features: Features) -> Array:
        own, words = features.descriptors, self._words
        nearest = (own @ words.T - (words**2).sum(axis=1) / 2).argmax(axis=1)
        sums = np.eye(len(words), dtype=np.float32)[nearest].T @ _unit(own - words[nearest])
        # Normalising each word first keeps a repeated texture from outweighing the rest.
        return _unit(_unit(sums).ravel())


class Dinov2:
    """The class token of a DINOv2 model, by its name on Hugging Face or from a folder."""

    _SIZE = (224, 168)  # whole patches of 14 pixels
    _MEAN = np.array([0.485, 0.456, 0.406], np.float32)
    _DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)

    def __init__(self, name: str) -> None:
        remedy = f"or set loops.descriptor={BUILT_IN_DESCRIPTOR}."
        try:
            import torch  # noqa: F401
            from transformers import AutoConfig, AutoModel
        except ImportError as error:
            raise InputError(
                f"loops.descriptor={name} needs {error.name}. "
                f"Run `pip install torch transformers`, {remedy}"
            ) from error
        try:
            if AutoConfig.from_pretrained(name, trust_remote_code=False).model_type != "dinov2":
                raise ValueError("it is another kind of model")
            self._model = AutoModel.from_pretrained(name, use_safetensors=True).eval()
        except (OSError, ValueError) as error:
            raise InputError(
                f"loops.descriptor={name} does not load as a DINOv2 model: "
                f"{str(error).splitlines()[0]}\nCheck the name and the network, {remedy}"
            ) from error

    def __call__(self, view: View, features: Features) -> Array:
        import torch

        image = cv2.resize(view.color, self._SIZE, interpolation=cv2.INTER_AREA)
        image = (image.astype(np.float32) / 255 - self._MEAN) / self._DEVIATION
        with torch.inference_mode():
            output = self._model(pixel_values=torch.from_numpy(image).permute(2, 0, 1)[None])
        return _unit(output.pooler_output[0].numpy())


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-9)
