"""What a response's detector is made of."""

import contextlib
import functools
import tomllib
from xml.etree import ElementTree

from bremsfit.response.commands import Origin
from bremsfit.setup.materials import Material, find_material


def crystal_of(response: Origin) -> Material | None:
    """Return the crystal's material, if the response has a setup that gives it a known name."""
    return _crystal(response.info.get("setup", ""), response.info.get("gdml", ""))


@functools.lru_cache(maxsize=4)
def _crystal(text: str, model: str) -> Material | None:
    # The material may be in a module of the model, or have a name that only the model knows.
    with contextlib.suppress(ValueError, IndexError, ElementTree.ParseError):
        setup = tomllib.loads(text)
        name = setup.get("detector", {}).get("material")
        if volume := setup.get("gdml", {}).get("crystal"):
            for own in ElementTree.fromstring(model).iter("volume"):
                if own.get("name", "").partition("0x")[0] == volume.partition("0x")[0]:
                    name = own.findall("materialref")[0].get("ref", "").partition("0x")[0]
        if name:
            # A formula needs a density, which does not matter here.
            return find_material(name["formula"] if isinstance(name, dict) else name, 1.0)
    return None
