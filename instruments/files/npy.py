"""NumPy .npy arrays. Pickled objects are never loaded."""

import tokenize
import warnings

from numpy.lib import format as npy_format

from instruments.files.channels import Tracks, channels_first, make_record
from instruments.files.source import FormatError, Source


def read_npy(source: Source) -> Tracks:
    """The array as it is stored: integers stay codes, with a scale of 1."""
    source.file.seek(0)
    major, _ = npy_format.read_magic(source.file)
    if major > 1:
        source.require(12, source.unpack("<I", 8)[0])
        source.file.seek(8)
    read_header = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):  # The header is parsed as Python source.
            shape, fortran_order, dtype = read_header(source.file)
    except (SyntaxError, tokenize.TokenError) as error:
        raise FormatError("is damaged: its .npy header cannot be parsed") from error
    if dtype.kind not in "iuf":
        raise FormatError(f"holds {dtype.name} values, not real numbers")
    array = source.array(dtype, source.file.tell(), *(shape[::-1] if fortran_order else shape))
    codes = channels_first(array.T if fortran_order else array)
    return [[make_record(codes, None, in_volts=dtype.kind == "f")]]
