"""Errors that a user can put right."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; commands exit with 2 on it."""


class GpuMemoryError(InputError):
    """The `cuda` back end ran out of memory. The call that raised this changed nothing."""

    def __str__(self) -> str:
        return (
            f"The GPU is {super().__str__()}. Lower map.memory_mb or mapping.pixels (try "
            "76800), or close other programs that use the GPU."
        )
