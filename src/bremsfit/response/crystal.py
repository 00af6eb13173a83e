"""What a response's detector is made of."""

import contextlib
from xml.etree import ElementTree

from bremsfit.response.commands import Origin
from bremsfit.response.notices import setup_table
from bremsfit.setup.materials import Material, find_material


def crystal_of(response: Origin) -> Material | None:
    """Return the crystal's material, if the response has a setup that gives it a known name."""
    setup = setup_table(response)
    name = setup.get("detector", {}).get("material")
    # The material may be in a module of the model, or have a name that only the model knows.
    with contextlib.suppress(ValueError, ElementTree.ParseError):
        if volume := setup.get("gdml", {}).get("crystal"):
            for own in ElementTree.fromstring(response.info["gdml"]).iter("volume"):
                if own.get("name", "").partition("0x")[0] == volume.partition("0x")[0]:
                    name = own.findall("materialref")[0].get("ref", "").partition("0x")[0]
        # A formula needs a density, which does not matter here.
        return find_material(name.get("formula", "") if isinstance(name, dict) else name or "", 1.0)
    return None
