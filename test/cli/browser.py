"""Connects to the viewer as its page does."""

import socket
from importlib.metadata import version

import msgspec
import zstandard
from websockets.sync.client import connect

CAMERA = {
    "type": "ViewerCameraMessage",
    "wxyz": (1, 0, 0, 0),
    "position": (0, 0, 0),
    "look_at": (0, 0, 1),
    "up_direction": (0, -1, 0),
    "fov": 1.0,
    "near": 0.1,
    "far": 100.0,
    "image_width": 640,
    "image_height": 480,
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def await_splats(url, count):
    """Times out unless the splats come, the line that counts them, and a painted view."""
    wanted = {b"GaussianSplatsMessage", f"{count:,} splats".encode(), b"JFIF"}
    protocols = [f"viser-v{version('viser')}"]
    with connect(
        url.replace("http", "ws"), subprotocols=protocols, max_size=None, proxy=None
    ) as page:
        page.send(msgspec.msgpack.encode(CAMERA))
        while wanted:
            data = page.recv(timeout=120)
            text = data + (
                zstandard.ZstdDecompressor()
                .decompressobj()
                .decompress(data[data.index(zstandard.FRAME_HEADER) :])
            )
            wanted = {each for each in wanted if each not in text}
