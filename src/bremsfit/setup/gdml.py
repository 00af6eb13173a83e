"""Reading a GDML model with all the files that it includes, so that a response can hold it."""

import hashlib
import re
from pathlib import Path

from bremsfit.errors import InputError
from bremsfit.files.inputs import read_text
from bremsfit.setup.gdml_schema import parsed
from bremsfit.setup.geometry import GdmlGeometry

_QUOTED = r"""(?:"([^"]*)"|'([^']*)')"""
_ENTITY = re.compile(
    rf"""<!ENTITY\s+(%\s+)?(\S+)\s+(?:SYSTEM|PUBLIC\s+["'][^"']*["'])\s+{_QUOTED}\s*>"""
)
_MODULE = re.compile(rf"(<file\b[^>]*?\sname\s*=\s*){_QUOTED}")
_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)
_DEEPEST = 20
_MOST_CHARACTERS = 2**28


def without_declaration(text: str) -> str:
    """Drop the XML declaration, whose encoding no longer holds once the text is decoded."""
    return re.sub(r"\A\s*<\?xml.*?\?>", "", text)


def read_model(path: Path, crystal: str) -> GdmlGeometry:
    """Read and check a model. Its text changes whenever a file that it includes does.

    Entities are put in place, and each module is renamed after its checksum.
    """
    modules: dict[str, str] = {}
    text = _gathered([path], modules)
    return GdmlGeometry(text, crystal, tuple(modules.items()))


def _gathered(chain: list[Path], modules: dict[str, str]) -> str:
    text = read_text(chain[-1])
    bare = _COMMENT.sub("", text)
    if includes := _ENTITY.search(bare) or _MODULE.search(bare):
        text = _with_entities(bare, chain)
    parsed(without_declaration(text), str(chain[-1]))

    def renamed(match: re.Match[str]) -> str:
        module = _gathered([*chain, _included(match[2] or match[3] or "", chain)], modules)
        name = f"module-{hashlib.sha256(module.encode()).hexdigest()[:16]}.gdml"
        modules[name] = module
        return f'{match[1]}"{name}"'

    return _MODULE.sub(renamed, text) if includes else text


def _with_entities(text: str, chain: list[Path]) -> str:
    names: dict[str, str] = {}
    for _ in range(_DEEPEST):
        for parameter, entity, *quoted in _ENTITY.findall(text):
            names.setdefault(f"{'%' if parameter else '&'}{entity};", "".join(quoted))
        text = _ENTITY.sub("", text)
        if not (used := [reference for reference in names if reference in text]):
            return text
        for reference in used:
            content = without_declaration(read_text(_included(names[reference], chain)))
            if len(content) * text.count(reference) > _MOST_CHARACTERS:
                raise InputError(f"{chain[-1]}: with {reference} it is over 256 MiB; shorten it")
            text = text.replace(reference, _COMMENT.sub("", content))
    raise InputError(f"{chain[-1]}: its entities include each other for ever; mend the model")


def _included(name: str, chain: list[Path]) -> Path:
    """Find a file beside the one that names it, or else beside the model."""
    name = name.removeprefix("file://")
    if "://" in name:
        raise InputError(f"{chain[-1]}: it includes {name}; save that file beside it, and name it")
    found = [path for file in (chain[-1], chain[0]) if (path := file.parent / name).is_file()]
    if not found:
        raise InputError(f"{chain[-1]}: it includes {name!r}, which is not there; put it beside it")
    if any(map(found[0].samefile, chain)):
        raise InputError(f"{chain[-1]}: {name!r} includes itself; mend the model")
    return found[0]
