"""GNU Radio's `ofdm_rx`: FFT 64, prefix 16, 8-PSK (its densest), a CRC and no FEC.

A script for whichever Python has GNU Radio: PAYLOAD_BYTES PACKETS REPEATS. Its last line is JSON.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, digital, gr

_SCHEME = {"fft_len": 64, "cp_len": 16, "packet_length_tag_key": "length", "bps_payload": 3}
_SNR_DB = 30
_GAP = 80  # samples of silence between packets


def flow(*chain: object) -> float:
    """Runs the blocks in a row to the end of their source, and returns the seconds that it took."""
    graph = gr.top_block()
    graph.connect(*chain)
    start = time.perf_counter()
    graph.run()
    return time.perf_counter() - start


def main(payload_bytes: int, packets: int, repeats: int) -> dict:
    rng = np.random.default_rng(1)
    sent = [rng.bytes(payload_bytes) for _ in range(packets)]
    sink = blocks.vector_sink_c()
    tagger = blocks.stream_to_tagged_stream(1, 1, payload_bytes, "length")
    flow(blocks.vector_source_b(list(b"".join(sent))), tagger, digital.ofdm_tx(**_SCHEME), sink)
    bursts = np.array(sink.data(), np.complex64).reshape(packets, -1)
    deviation = bursts.std() * 10 ** (-_SNR_DB / 20) / 2**0.5
    samples = np.pad(np.pad(bursts, ((0, 0), (_GAP, 0))).ravel(), 2000)
    samples += (deviation * rng.standard_normal(2 * len(samples))).view(complex)

    passes = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "samples"
        samples.tofile(path)
        for _ in range(repeats):
            sink, source = blocks.vector_sink_b(), blocks.file_source(gr.sizeof_gr_complex, str(path), False)
            seconds = flow(source, digital.ofdm_rx(**_SCHEME), sink)
            source.close()
            data = bytes(sink.data())
            received = {data[start : start + payload_bytes] for start in range(0, len(data), payload_bytes)}
            passes.append({"version": gr.version(), "good": len(received & set(sent)), "seconds": seconds})
    return max(passes, key=lambda each: each["good"] / each["seconds"])


if __name__ == "__main__":
    print(json.dumps(main(*map(int, sys.argv[1:]))))
