"""The files of the README and the tutorial.

The digits are E. Alpaydin and C. Kaynak's "Optical Recognition of Handwritten Digits" (UCI, CC BY 4.0), as
scikit-learn ships them.
"""

import gzip
from importlib.resources import files

from ..errors import InputError
from ..io.storage.locations import Location


def write_examples(folder: Location, force: bool) -> list[str]:
    """Returns their names. None is written if a different file of such a name is in the way."""
    texts = {}
    for source in sorted((files(__package__) / "examples").iterdir(), key=str):
        name = source.name.removesuffix(".gz")
        texts[name] = source.read_bytes() if name == source.name else gzip.decompress(source.read_bytes())
    for name, text in texts.items():
        if not force and (folder / name).kind() and (folder / name).read() != text:
            raise InputError(f"{folder / name} exists. Give --force to replace it, or name another folder.")
    for name, text in texts.items():
        (folder / name).write(text)
    return list(texts)
