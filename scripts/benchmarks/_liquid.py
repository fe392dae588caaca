"""liquid-dsp's OFDM flexible frames, through ctypes: FFT 64, prefix 16, 16-QAM, a CRC and no FEC."""

import ctypes
import ctypes.util
import time
from ctypes import POINTER, Structure, c_char_p, c_float, c_int, c_uint, c_ulong, c_void_p

import numpy as np
from benchmarks._measuring import best_s

_GEOMETRY = (64, 16, 0, None)  # FFT, prefix, taper, and the default carriers
_SYMBOL = 80
_SNR_DB = 30


class _Totals(Structure):
    _fields_ = (("found", c_uint), ("headers", c_uint), ("payloads", c_uint), ("bytes", c_ulong))


class _FrameStats(Structure):
    _fields_ = (("levels", c_float * 3), ("symbols", c_void_p), ("counts", c_uint * 6))


_Callback = ctypes.CFUNCTYPE(c_int, c_void_p, c_int, c_void_p, c_uint, c_int, _FrameStats, c_void_p)
_CREATE = (c_uint, c_uint, c_uint, c_void_p)
_SIGNATURES = {
    "liquid_libversion": (c_char_p,),
    "ofdmflexframegen_create": (c_void_p, *_CREATE, POINTER(c_uint)),
    "ofdmflexframegen_assemble": (c_int, c_void_p, c_char_p, c_char_p, c_uint),
    "ofdmflexframegen_write": (c_int, c_void_p, c_void_p, c_uint),
    "ofdmflexframegen_destroy": (c_int, c_void_p),
    "ofdmflexframesync_create": (c_void_p, *_CREATE, c_void_p, c_void_p),
    "ofdmflexframesync_execute": (c_int, c_void_p, c_void_p, c_uint),
    "ofdmflexframesync_get_framedatastats": (_Totals, c_void_p),
    "ofdmflexframesync_destroy": (c_int, c_void_p),
}


def measure(payload_bytes: int, packets: int, repeats: int) -> dict | None:
    """Its version, how many packets came back exactly, and the time of one pass; None if it is absent."""
    if (name := ctypes.util.find_library("liquid")) is None:
        return None
    liquid = ctypes.CDLL(name)
    for function, (result, *arguments) in _SIGNATURES.items():
        getattr(liquid, function).restype, getattr(liquid, function).argtypes = result, arguments
    rng = np.random.default_rng(1)
    sent = [rng.bytes(payload_bytes) for _ in range(packets)]
    samples = _transmit(liquid, sent)
    noise = rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
    samples += noise * np.float32(samples.std() * 10 ** (-_SNR_DB / 20) / 2**0.5)

    def receive(callback: object = None) -> int:
        receiver = liquid.ofdmflexframesync_create(*_GEOMETRY, callback, None)
        liquid.ofdmflexframesync_execute(receiver, samples.ctypes.data, len(samples))
        totals = liquid.ofdmflexframesync_get_framedatastats(receiver)
        liquid.ofdmflexframesync_destroy(receiver)
        return totals.payloads

    received = set()

    def keep(header: int, header_ok: int, payload: int, size: int, payload_ok: int, *_: object) -> int:
        if payload_ok:
            received.add(ctypes.string_at(payload, size))
        return 0

    receive(_Callback(keep))
    seconds, valid = best_s(receive, repeats, time.perf_counter)  # timed without a call into Python
    good = len(received & set(sent))
    if valid != good:
        raise RuntimeError(f"liquid-dsp counts {valid} good packets, and {good} are")
    return {"version": liquid.liquid_libversion().decode(), "good": good, "seconds": seconds}


def _transmit(liquid: ctypes.CDLL, payloads: list[bytes]) -> np.ndarray:
    no_fec = liquid.liquid_getopt_str2fec(b"none")
    scheme = liquid.liquid_getopt_str2crc(b"crc32"), no_fec, no_fec, liquid.liquid_getopt_str2mod(b"qam16")
    generator = liquid.ofdmflexframegen_create(*_GEOMETRY, (c_uint * 4)(*scheme))
    gap = np.zeros(_SYMBOL, np.complex64)
    symbols = [gap]
    for payload in payloads:
        liquid.ofdmflexframegen_assemble(generator, bytes(8), payload, len(payload))
        is_last = False
        while not is_last:
            symbols.append(np.empty_like(gap))
            is_last = liquid.ofdmflexframegen_write(generator, symbols[-1].ctypes.data, _SYMBOL)
    liquid.ofdmflexframegen_destroy(generator)
    return np.concatenate([*symbols, gap])
