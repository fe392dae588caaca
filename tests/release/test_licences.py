"""Everything that an install pulls in may be used by an MIT-licensed program."""

import re
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PERMISSIVE = re.compile(r"\b(MIT|BSD|Apache|PSF|Python Software Foundation|ISC|Unlicense)\b")


def required(name, found):
    for requirement in map(Requirement, metadata.requires(name) or []):
        wanted = canonicalize_name(requirement.name)
        if wanted not in found and (not requirement.marker or requirement.marker.evaluate({"extra": ""})):
            found.add(wanted)
            required(wanted, found)
    return found


def licence(name):
    fields = metadata.metadata(name)
    classifiers = [line for line in fields.get_all("Classifier", []) if line.startswith("License")]
    return fields.get("License-Expression") or " ".join(classifiers) or fields.get("License", "")[:200]


def test_every_dependency_is_permissive():
    licences = {name: licence(name) for name in required("owc-transceiver", set())}
    assert "llvmlite" in licences
    assert {
        name: text for name, text in licences.items() if "GPL" in text or not PERMISSIVE.search(text)
    } == {}
