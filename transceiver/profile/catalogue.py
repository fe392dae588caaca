"""Finds a profile by its built-in name or its path."""

import difflib
import os
from pathlib import Path

from instruments.errors import InputError


def builtin_folder() -> Path:
    """`builtin` beside this file in an installed wheel; `profiles` at the root of a checkout."""
    here = Path(__file__).resolve().parent
    return here / "builtin" if (here / "builtin").is_dir() else here.parents[1] / "profiles"


def builtin_profiles() -> dict[str, Path]:
    """The built-in profiles by name. Campaign plans are in a folder below them."""
    return {path.stem: path for path in sorted(builtin_folder().glob("*.yaml"))}


def headline(builtin: Path) -> str:
    """The comment that a built-in profile starts with."""
    return builtin.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


def find_profile(name: str | Path, beside: Path | None = None) -> Path:
    """The built-in of that name, else the file, looked for in the folder `beside` if its path is relative."""
    builtins = builtin_profiles()
    if isinstance(name, str) and name.strip().lower() in builtins:
        return builtins[name.strip().lower()]
    path = (beside or Path()) / os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises on "~x")
    for candidate in (path, Path(f"{path}.yaml"), Path(f"{path}.yml")):
        if os.path.exists(candidate) and not os.path.isdir(candidate):  # noqa: PTH110, PTH112 (never raise)
            return candidate
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{path} is a folder, not a profile")
    close = difflib.get_close_matches(Path(name).stem.lower(), builtins, 1)
    hint = f"did you mean {close[0]}?" if close else f"the built-ins are {', '.join(builtins)}"
    raise InputError(f"{path} is neither a file nor a built-in profile; {hint}")
