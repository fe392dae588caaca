"""Synthetic capture files, laid out field by field as the makers' documents describe them."""

import io
import json
import struct
import tarfile

import h5py
import numpy as np
import scipy.io
from scipy.io import wavfile

from instruments.files import read_capture

CODES = np.random.default_rng(4).integers(-100, 100, (2, 60))


def isf(codes, dtype=">i2", long_keys=True, point_format="Y", name="Ch1", points=None, unit="s"):
    """Volts are (code - 10) * 0.5 + 1, at 2.5 GS/s."""
    dtype = np.dtype(dtype)
    fields = [
        ("BYT_NR", "BYT_N", dtype.itemsize),
        ("ENCDG", "ENC", "BIN"),
        ("BN_FMT", "BN_F", {"i": "RI", "u": "RP", "f": "FP"}[dtype.kind]),
        ("BYT_OR", "BYT_O", "LSB" if dtype.str[0] == "<" else "MSB"),
        ("WFID", "WFI", f'"{name}, DC coupling; 5V/div"'),
        ("NR_PT", "NR_P", points or len(codes)),
        ("PT_FMT", "PT_F", point_format),
        ("XUNIT", "XUN", f'"{unit}"'),
        ("XINCR", "XIN", "400.0000E-12"),
        ("YMULT", "YMU", "500.0E-3"),
        ("YOFF", "YOF", "10.0"),
        ("YZERO", "YZE", "1.0E+0"),
    ]
    data = np.asarray(codes).astype(dtype).tobytes()
    preamble = ";".join(f"{long if long_keys else short} {value}" for long, short, value in fields)
    start, curve = (":WFMPRE:", ":CURVE") if long_keys else (":WFMP:", ":CURV")
    return f"{start}{preamble};{curve} #{len(str(len(data)))}{len(data)}".encode() + data


def wfm(frames, version=3, order="<", number="i2", storage=0, data_type=2, summary=0, hole=0):
    """Volts are code * 0.01 - 0.2, at 25 GS/s. Fields are appended in turn, so no offset is assumed."""

    def pack(layout, *values):
        return struct.pack(order + layout, *values)

    frames = np.pad(np.atleast_2d(frames), ((0, 0), (16, 16)), constant_values=99).astype(order + number)
    width, size = frames.itemsize, frames[0].nbytes
    view = pack("d20sd" + ("d" if version == 3 else "I") + "dd", 1, b"", 0, 1, 50, 0)
    code = ["i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1"].index(number)
    marks = np.array(hole, order + number).tobytes()[:4].ljust(20, b"\0")
    vertical = pack("ddI20s4dii", 0.01, -0.2, 0, b"V", 0, 0, 0, 0, code, storage) + marks + view
    horizontal = pack("ddI20s4dI", 4e-11, 0, frames.shape[1], b"s", 0, 0, 0, 0, 0) + view
    update = pack("Iddi", 0, 0, 0, 0)
    curve = pack("Iih5I", 0, 0, 0, 0, 16 * width, size - 16 * width, size, size)
    header = pack("iIQQiiIIIiQ5I", len(frames) > 1, 1, 0, 0, 0, 0, 1, 1, 1, data_type, 0, 1, 1, 1, 0, 0)
    header += (pack("H", summary) if version > 1 else b"") + pack("iQ", 0, 0)
    header += vertical * 2 + horizontal * 2 + pack("Iii", 1, 1, 0) * 2 + update + curve
    header += update * (len(frames) - 1) + curve * (len(frames) - 1)
    start = 78 + len(header)
    static = (b"\x0f\x0f" if order == "<" else b"\xf0\xf0") + f":WFM#00{version}".encode()
    static += pack("BIBIifdf", 6, start + frames.nbytes - 7, width, start, 1, 0, 1, 0)
    return static + pack("32sIH", b"probe", len(frames) - 1, 0) + header + frames.tobytes() + bytes(8)


def bin_waveform(values, label="1", segment=0, wide=False, kind=1, content=1, unit=2, header_bytes=140):
    """One waveform of a .bin file, at 2.5 MS/s with its interval rounded to 32 bits."""
    data = np.asarray(values, "u1" if content == 6 else "<f4")
    header = struct.pack("<5If3dII", header_bytes, kind, 1, len(data), 1, 0, 0, np.float32(4e-7), 0, unit, 1)
    header += struct.pack("<16s16s24s16sdI", b"", b"", b"model", label.encode(), 0, segment)
    buffer = struct.pack(
        "<IHHQ" if wide else "<IHHI", 16 if wide else 12, content, data.itemsize, data.nbytes
    )
    return header[:header_bytes].ljust(header_bytes, b"\0") + buffer + data.tobytes()


def scope_bin(waveforms, magic=b"AG10"):
    body, layout = b"".join(waveforms), "<QI" if magic.endswith(b"03") else "<II"
    return magic + struct.pack(layout, 4 + struct.calcsize(layout) + len(body), len(waveforms)) + body


def hdf5(fill, matlab=False):
    """The bytes of an HDF5 file that `fill(file)` has written."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=512 if matlab else 0) as file:
        fill(file)
    if matlab:
        buffer.seek(0)
        buffer.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return buffer.getvalue()


def infiniium_h5(channels, points=None, **options):
    """`channels` maps a name to its segments. Volts are code * 0.001 + 0.5, at 20 GS/s."""

    def fill(file):
        for name, segments in channels.items():
            group = file.create_group(f"Waveforms/{name}")
            group.attrs.update(XInc=5e-11, YInc=1e-3, YOrg=0.5, XUnits=np.bytes_("Second"), WaveformType=1)
            group.attrs.update(NumPoints=points or len(segments[0]), NumSegments=len(segments))
            for index, codes in enumerate(segments):
                part = f" Seg{index + 1}" if len(segments) > 1 else ""
                group.create_dataset(f"{name}{part}Data", data=codes, **options)

    return hdf5(fill)


def mat5(variables, compress=False):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, do_compression=compress)
    return buffer.getvalue()


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def wav(samples, rate=48000):
    buffer = io.BytesIO()
    wavfile.write(buffer, rate, samples.T)
    return buffer.getvalue()


def sigmf_meta(datatype, captures=({"core:sample_start": 0},), annotations=(), **fields):
    fields = {"datatype": datatype, "version": "1.0.0", "sample_rate": 1e6, **fields}
    core = {f"core:{key}": value for key, value in fields.items()}
    return json.dumps({"global": core, "captures": captures, "annotations": annotations}).encode()


def sigmf_archive(meta, data):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in (("a/a.sigmf-meta", meta), ("a/a.sigmf-data", data)):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def one_of_each():
    """A sound file of every binary format."""
    workspace = {"Channel_1": {"Data": CODES[0].astype("i2"), "XInc": 1e-9, "YInc": 0.1, "YOrg": 0.0}}
    return {
        "isf": isf(CODES[0]),
        "wfm": wfm(CODES),
        "bin": scope_bin([bin_waveform(CODES[0]), bin_waveform(CODES[1], "2")]),
        "h5": infiniium_h5({"Channel 1": [CODES[0].astype("i2")]}, compression="gzip"),
        "mat": mat5(workspace),
        "packed mat": mat5(workspace, compress=True),
        "npy": npy(CODES / 100),
        "wav": wav(CODES.astype("i2")),
    }


def read(folder, content, name="capture.dat"):
    """The records of a file with this content, under a name that tells nothing."""
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_capture(folder / name)
