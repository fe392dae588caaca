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


def builtin_plans() -> dict[str, Path]:
    """The built-in campaign plans by name."""
    return {path.stem: path for path in sorted((builtin_folder() / "plans").glob("*.yaml"))}


def headline(builtin: Path) -> str:
    """The comment that a built-in profile starts with."""
    return builtin.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


def find_profile(name: str | Path, beside: Path | None = None) -> Path:
    """The built-in of that name, else the file, looked for in the folder `beside` if its path is relative."""
    if isinstance(name, str) and name.strip().lower() in builtin_plans():
        raise InputError(f"{name} is a campaign plan, not a profile: give it to `transceiver campaign`")
    return _find(name, beside, builtin_profiles(), "profile")


def find_plan(name: str | Path) -> Path:
    """The built-in plan of that name, else the file."""
    if isinstance(name, str) and name.strip().lower() in builtin_profiles():
        raise InputError(f"{name} is a profile, not a plan: `transceiver profiles bubbles` prints one")
    return _find(name, None, builtin_plans(), "plan")


def _find(name: str | Path, beside: Path | None, builtins: dict[str, Path], kind: str) -> Path:
    if isinstance(name, str) and name.strip().lower() in builtins:
        return builtins[name.strip().lower()]
    path = (beside or Path()) / os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises on "~x")
    for candidate in (path, Path(f"{path}.yaml"), Path(f"{path}.yml")):
        if os.path.exists(candidate) and not os.path.isdir(candidate):  # noqa: PTH110, PTH112 (never raise)
            return candidate
    if kind == "profile" and os.path.isfile(stored := path / "setups" / "0000" / "profile.yaml"):  # noqa: PTH113
        raise InputError(f"{path} is a stored run, not a profile; its profile is {stored}")
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{path} is a folder, not a {kind}")
    close = difflib.get_close_matches(Path(name).stem.lower(), builtins, 1)
    hint = f"did you mean {close[0]}?" if close else f"the built-ins are {', '.join(builtins)}"
    raise InputError(f"{path} is neither a file nor a built-in {kind}; {hint}")
