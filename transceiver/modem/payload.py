"""The user's own data, in numbered frames with a CRC.

A frame's bytes are its number, the file's size and the file's CRC-32 (each 32 bits, big-endian), a part
of the file padded with zeros, and the CRC-32 of all that. The PRBS scrambles them, and what follows the
header is scrambled again by SHAKE-128 of the frame's number, so that alike parts make unlike frames.
"""

import hashlib
import struct
import zlib
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from .errors import SchemeError
from .sequences import prbs

MAX_PAYLOAD_BYTES = 8 * 2**20
_HEADER = struct.Struct(">III")
_CRC_BYTES = 4
_MAX_DAMAGED_BYTES = 32 * 2**20  # of frames that wait for a good copy to count their errors against


def part_bytes(bits_per_frame: int) -> int:
    """How much of the file a frame carries."""
    size = bits_per_frame // 8 - _HEADER.size - _CRC_BYTES
    if size < 1:
        raise SchemeError(
            f"a frame of {bits_per_frame} bits cannot carry a payload: raise modem.data_symbols"
        )
    return size


def payload_bits(payload: bytes, bits_per_frame: int) -> NDArray[np.uint8]:
    """The frames `[frame, bit]` that carry `payload`."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise SchemeError(f"a payload may be {MAX_PAYLOAD_BYTES} bytes at most; this one is {len(payload)}")
    size, file_crc = part_bytes(bits_per_frame), zlib.crc32(payload)
    frames = []
    for number, start in enumerate(range(0, max(len(payload), 1), size)):
        body = _HEADER.pack(number, len(payload), file_crc) + payload[start : start + size].ljust(size, b"\0")
        frames.append(
            _scramble_by_number(np.frombuffer(body + zlib.crc32(body).to_bytes(_CRC_BYTES, "big"), np.uint8))
        )
    return np.unpackbits(np.array(frames), axis=1, count=bits_per_frame) ^ prbs(bits_per_frame, 0)


def _scramble_by_number(frame: NDArray) -> NDArray[np.uint8]:
    """Its own inverse, as it leaves the header alone."""
    key = hashlib.shake_128(frame[:4].tobytes()).digest(len(frame) - _HEADER.size)
    return frame ^ np.frombuffer(bytes(_HEADER.size) + key, np.uint8)


class Reassembler:
    """Gathers a file from received frames, in any order and with any repeats.

    `size_bytes` is None until a frame has passed its CRC. The first such frame fixes which file is meant.
    """

    def __init__(self, bits_per_frame: int) -> None:
        self._part_bytes = part_bytes(bits_per_frame)
        self._scrambler = np.packbits(prbs(bits_per_frame, 0))
        self._good: dict[int, NDArray[np.uint8]] = {}
        self._damaged: list[NDArray[np.uint8]] = []
        self._file: tuple[int, int] | None = None
        self._tally: Counter[str] = Counter()

    def add(self, bits: NDArray) -> bool:
        """Take one frame's bits; returns whether they passed the CRC."""
        frame = np.packbits(bits) ^ self._scrambler
        plain = _scramble_by_number(frame)
        body = plain[: _HEADER.size + self._part_bytes]
        if zlib.crc32(body.data).to_bytes(_CRC_BYTES, "big") != plain[len(body) :][:_CRC_BYTES].tobytes():
            self._tally["damaged"] += 1
            if len(self._damaged) * len(frame) < _MAX_DAMAGED_BYTES:
                self._damaged.append(frame)
            return False
        number, size, file_crc = _HEADER.unpack_from(body.data)
        if self._file is None and size <= MAX_PAYLOAD_BYTES:
            self._file = size, file_crc
        if self._file != (size, file_crc) or number >= self._part_count:
            self._tally["foreign"] += 1
        else:
            self._good.setdefault(number, frame)
        return True

    @property
    def size_bytes(self) -> int | None:
        return None if self._file is None else self._file[0]

    @property
    def damaged_frames(self) -> int:
        """Frames that failed their CRC."""
        return self._tally["damaged"]

    @property
    def foreign_frames(self) -> int:
        """Sound frames of some other file."""
        return self._tally["foreign"]

    @property
    def complete(self) -> bool:
        """Whether every part has arrived, and the whole passes the file's CRC."""
        if self._file is None or len(self._good) < self._part_count:
            return False
        return zlib.crc32(self.data()) == self._file[1]

    def missing(self) -> list[tuple[int, int]]:
        """The byte ranges `(start, stop)` that have not arrived."""
        ranges: list[tuple[int, int]] = []
        for number in range(self._part_count):
            if number not in self._good:
                start, stop = (
                    number * self._part_bytes,
                    min((number + 1) * self._part_bytes, self.size_bytes or 0),
                )
                ranges.append((ranges.pop()[0] if ranges and ranges[-1][1] == start else start, stop))
        return ranges

    def data(self) -> bytes:
        """The file, with zeros where parts are missing."""
        parts = np.zeros((self._part_count, self._part_bytes), np.uint8)
        for number, frame in self._good.items():
            parts[number] = _scramble_by_number(frame)[_HEADER.size : _HEADER.size + self._part_bytes]
        return parts.tobytes()[: self.size_bytes]

    def bit_errors(self) -> int | None:
        """Errors in the damaged frames, against the nearest good copy; None while that is not known."""
        if not self.damaged_frames:
            return 0
        if len(self._damaged) < self.damaged_frames or not self.complete:
            return None
        good = np.array(list(self._good.values()))
        return sum(int(np.bitwise_count(good ^ frame).sum(axis=1).min()) for frame in self._damaged)

    @property
    def _part_count(self) -> int:
        return 0 if self._file is None else max(1, -(-self._file[0] // self._part_bytes))
