"""The text of the four ROM formats: unsigned words to lines and back. Parsers raise ValueError."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

MAX_WORDS = 1 << 20  # as far as a HEX file's offset records reach

_MIF_RADIX = {"BIN": 2, "OCT": 8, "DEC": 10, "UNS": 10, "HEX": 16}
_HEX_DATA, _HEX_END, _HEX_OFFSET, _HEX_UPPER = 0, 1, 2, 4


class Syntax(NamedTuple):
    """Both take the word width in bits as their second argument."""

    format: Callable[[list[int], int], list[str]]
    parse: Callable[[str, int], list[int]]


def _number(token: str, radix: int) -> int:
    try:
        return int(token, radix)
    except ValueError:
        raise ValueError(f"{token[:20]!r} is not a number in radix {radix}") from None


def _in_order(cells: Iterable[tuple[int, int]]) -> list[int]:
    """Words from (address, word) pairs, which must leave no gap."""
    words = {}
    for count, (address, word) in enumerate(cells):
        if not 0 <= address < MAX_WORDS or count >= 2 * MAX_WORDS:  # a fill may be written over once
            raise ValueError(f"it reaches beyond {MAX_WORDS} words")
        words[address] = word
    try:
        return [words[address] for address in range(len(words))]
    except KeyError as gap:
        raise ValueError(f"address {gap} has no word") from None


def _hex_words(words: list[int], width_bits: int) -> list[str]:
    digits = (width_bits + 3) // 4
    return [f"{word:0{digits}X}" for word in words]


def _parse_mem(text: str, width_bits: int) -> list[int]:
    cells, address = [], 0
    for token in re.sub(r"//[^\n]*|/\*.*?(?:\*/|\Z)", " ", text, flags=re.S).split():
        if token.startswith("@"):
            address = _number(token[1:], 16)
        else:
            cells.append((address, _number(token, 16)))
            address += 1
    return _in_order(cells)


def _format_coe(words: list[int], width_bits: int) -> list[str]:
    *body, last = _hex_words(words, width_bits)
    header = ["memory_initialization_radix=16;", "memory_initialization_vector="]
    return [*header, *(f"{word}," for word in body), f"{last};"]


def _parse_coe(text: str, width_bits: int) -> list[int]:
    text = re.sub(r";[^\n]*?(?=memory_init|\n|\Z)", ";", re.sub(r"(?m)^[ \t]*;.+", "", text.lower()))
    radix = re.search(r"memory_initialization_radix\s*=\s*(2|10|16)\s*;", text)
    vector = re.search(r"memory_initialization_vector\s*=([^;]*);", text)
    if not radix:
        raise ValueError("it has no memory_initialization_radix of 2, 10 or 16")
    if not vector:
        raise ValueError("it has no memory_initialization_vector that ends in ';'")
    return _in_order(enumerate(_number(word, int(radix[1])) for word in vector[1].replace(",", " ").split()))


def _format_mif(words: list[int], width_bits: int) -> list[str]:
    header = [f"WIDTH={width_bits};", f"DEPTH={len(words)};", "ADDRESS_RADIX=HEX;", "DATA_RADIX=HEX;"]
    body = [f"{address:X} : {word};" for address, word in enumerate(_hex_words(words, width_bits))]
    return [*header, "CONTENT BEGIN", *body, "END;"]


def _mif_cells(body: str, address_radix: int, data_radix: int) -> Iterable[tuple[int, int]]:
    for entry in filter(str.strip, body.split(";")):
        where, _, data = entry.partition(":")
        values = [_number(token, data_radix) for token in data.split()]
        if not values:
            raise ValueError(f"{entry.strip()[:20]!r} is not 'address : word'")
        ends = [_number(end, address_radix) for end in where.strip().strip("[]").split("..")]
        count = ends[-1] - ends[0] + 1 if len(ends) > 1 else len(values)
        yield from ((ends[0] + step, values[step % len(values)]) for step in range(count))


def _parse_mif(text: str, width_bits: int) -> list[int]:
    text = re.sub(r"--[^\n]*|%[^%]*%", " ", text.upper())
    head, _, rest = text.partition("BEGIN")
    body, end, _ = rest.partition("END")
    keys = dict(re.findall(r"\b(WIDTH|DEPTH|ADDRESS_RADIX|DATA_RADIX)\s*=\s*(\w+)", head))
    radixes = [_MIF_RADIX.get(keys.get(key, "HEX"), 0) for key in ("ADDRESS_RADIX", "DATA_RADIX")]
    if not (end and all(radixes) and "WIDTH" in keys and "DEPTH" in keys):
        raise ValueError("it needs WIDTH, DEPTH, known radixes and CONTENT BEGIN ... END, as in Quartus")
    if _number(keys["WIDTH"], 10) != width_bits:
        raise ValueError(f"its WIDTH is {keys['WIDTH']}, not {width_bits}")
    words = _in_order(_mif_cells(body, *radixes))
    if _number(keys["DEPTH"], 10) != len(words):
        raise ValueError(f"its DEPTH is {keys['DEPTH']}, but it holds {len(words)} words")
    return words


def _hex_record(address: int, kind: int, data: bytes) -> str:
    fields = bytes([len(data), *address.to_bytes(2), kind, *data])
    return f":{fields.hex()}{-sum(fields) % 256:02x}".upper()


def _format_hex(words: list[int], width_bits: int) -> list[str]:
    lines = []
    for address, word in enumerate(words):
        if address and address % 0x10000 == 0:
            lines.append(_hex_record(0, _HEX_OFFSET, (address >> 4).to_bytes(2)))
        lines.append(_hex_record(address % 0x10000, _HEX_DATA, word.to_bytes((width_bits + 7) // 8)))
    return [*lines, _hex_record(0, _HEX_END, b"")]


def _hex_cells(text: str, word_bytes: int) -> Iterable[tuple[int, int]]:
    base = 0
    for number, line in enumerate(text.split(), 1):
        record = bytes.fromhex(line[1:]) if re.fullmatch(r":(?:[0-9A-Fa-f]{2}){5,260}", line) else b""
        if not record or record[0] != len(record) - 5 or sum(record) % 256:
            raise ValueError(f"record {number} is malformed or fails its checksum")
        address, kind, data = int.from_bytes(record[1:3]), record[3], record[4:-1]
        if kind == _HEX_END:
            return
        if kind in (_HEX_OFFSET, _HEX_UPPER):
            base = int.from_bytes(data) << (4 if kind == _HEX_OFFSET else 16)
        elif kind == _HEX_DATA:
            if len(data) % word_bytes:
                raise ValueError(f"record {number} does not hold whole {word_bytes}-byte words")
            for step, start in enumerate(range(0, len(data), word_bytes)):
                yield base + address + step, int.from_bytes(data[start : start + word_bytes])
    raise ValueError("it has no end record")


def _parse_hex(text: str, width_bits: int) -> list[int]:
    return _in_order(_hex_cells(text, (width_bits + 7) // 8))


SYNTAXES = {
    ".coe": Syntax(_format_coe, _parse_coe),
    ".mem": Syntax(_hex_words, _parse_mem),
    ".mif": Syntax(_format_mif, _parse_mif),
    ".hex": Syntax(_format_hex, _parse_hex),
}
