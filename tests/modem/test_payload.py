import numpy as np
import pytest

from transceiver.modem import SchemeError
from transceiver.modem.payload import Reassembler, payload_bits

FRAME_BITS, PART_BYTES = 1003, 109
DATA = np.random.default_rng(0).bytes(1000)


def gathered(frames):
    reassembler = Reassembler(FRAME_BITS)
    for bits in frames:
        reassembler.add(bits)
    return reassembler


@pytest.mark.parametrize("size", [0, 1, PART_BYTES, PART_BYTES + 1, 1000])
def test_a_file_arrives_in_any_order(size):
    result = gathered(payload_bits(DATA[:size], FRAME_BITS)[::-1])
    assert (result.complete, result.data(), result.missing(), result.bit_errors()) == (
        True,
        DATA[:size],
        [],
        0,
    )


def test_missing_parts_are_named_until_a_good_copy_comes():
    frames = payload_bits(DATA, FRAME_BITS)
    damaged = frames.copy()
    damaged[[2, 3, 9], [5, 500, 990]] ^= 1
    result = gathered(damaged)
    assert (result.complete, result.missing(), result.bit_errors()) == (
        False,
        [(218, 436), (981, 1000)],
        None,
    )
    assert result.data() == DATA[:218] + bytes(218) + DATA[436:981] + bytes(19)
    result = gathered([*damaged, *frames])
    assert (result.data(), result.damaged_frames, result.bit_errors()) == (DATA, 3, 3)


def test_another_files_frames_are_left_out():
    ours, other = payload_bits(DATA, FRAME_BITS), payload_bits(DATA[::-1], FRAME_BITS)
    result = gathered([*ours[:5], *other[5:]])
    assert (result.complete, result.foreign_frames, result.missing()) == (False, 5, [(545, 1000)])


def test_a_file_of_zeros_is_scrambled():
    assert payload_bits(bytes(1000), FRAME_BITS).mean() == pytest.approx(0.5, abs=0.05)


def test_a_frame_too_small_for_the_header_is_refused():
    with pytest.raises(SchemeError, match="data_symbols"):
        payload_bits(DATA, 128)
