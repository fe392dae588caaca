"""The calibration file: versioned JSON that a person can read."""

import json
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from instruments.errors import InputError
from instruments.files.text import read_text

FORMAT = "transceiver-calibration"
VERSION = 1
MAX_FILE_BYTES = 64 << 20

Model = TypeVar("Model", bound=BaseModel)


def stamp(fields: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "version": VERSION, **fields}


def validate(model: type[Model], data: Any, name: str) -> Model:
    """The record in stamped `data`, or InputError saying that it is foreign, newer or damaged."""
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{name}: is not a calibration; `transceiver calibrate` makes one")
    version = data.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{name}: has format version {version}, newer than this release's {VERSION}: upgrade"
        )
    if version != VERSION:
        raise InputError(f"{name}: is damaged: it has no valid format version")
    try:
        return model.model_validate({key: data[key] for key in data if key not in ("format", "version")})
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{name}: is damaged: {where + ': ' if where else ''}{cause}") from None


def read(path: str | Path) -> Any:
    text = read_text(path, MAX_FILE_BYTES)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        what = "is damaged" if FORMAT in text else "is not a calibration"
        raise InputError(f"{path}: {what}: it is not valid JSON ({error})") from None


def readable(value: Any, indent: str = "") -> str:
    """JSON with a row of numbers, or a figure, on one line."""
    items = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(items, list) or not any(isinstance(item, list | dict | str) for item in items):
        return json.dumps(value)
    inner = indent + "  "
    labels = [f"{json.dumps(key)}: " for key in value] if isinstance(value, dict) else [""] * len(items)
    lines = ",\n".join(
        inner + label + readable(item, inner) for label, item in zip(labels, items, strict=True)
    )
    return ("{\n%s\n%s}" if isinstance(value, dict) else "[\n%s\n%s]") % (lines, indent)
