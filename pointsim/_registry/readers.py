"""`ModelReader`: what a plugin defines so that `load` reads another format."""

from pathlib import Path
from typing import Any, ClassVar

from pointsim._spec.process import Process


class ModelReader:
    """Subclass it, and list the class in the hook `pointsim_model_readers`.

    Attributes:
        name: The name of the format.
        suffixes: The endings of its files, each with its dot.
    """

    name: ClassVar[str]  # of the format, for messages
    suffixes: ClassVar[tuple[str, ...]] = ()  # in lower case, with the dot

    def recognises(self, text: str) -> bool:
        """Whether a file with some other suffix, and this text, is in the format.

        Args:
            text: The contents of the file.
        """
        return False

    def read(self, path: Path, **options: Any) -> Process:
        """The process in a file.

        Args:
            path: The file.
            **options: The keywords that `load` was given.

        Raises:
            ModelError: If the file is bad.
        """
        raise NotImplementedError
