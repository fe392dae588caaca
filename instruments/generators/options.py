"""The few choices that a generator cannot report about itself."""

from typing import Literal

from pydantic import Field

from instruments.files.rom import RomOptions


class GeneratorOptions(RomOptions):
    """Driver options. Every driver accepts all of them and reads those that concern it."""

    rigol_coding: Literal["signed", "unsigned"] = Field(
        default="signed",
        description="Codes sent to a DG2102 or sibling: `signed` 16-bit, as working drivers send, "
        "or `unsigned` 14-bit, as its programming guide says.",
    )
