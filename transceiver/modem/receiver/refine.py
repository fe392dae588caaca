"""From a frame's own decisions: the gain, timing, response and noise that its trainings missed."""

import numpy as np
from numpy.typing import NDArray

from ..kernel import kernel

_WORTHWHILE = 0.04  # the share of the error that a correction must remove
_SEGMENT_CELLS, _MAX_SEGMENTS = 256, 16
_NOISIER = 3.0
_NEGLIGIBLE = 1e-6  # error power


@kernel(fastmath=True)
def refine(
    branches: NDArray, decided: NDArray, weights: NDArray, cell_power: NDArray, pitch: NDArray,
    least_snr: float, first_round: bool, doubtful: NDArray,
) -> NDArray:  # fmt: skip
    """Correct the `doubtful` frames in place where it pays; returns which of them to detect again.

    `branches` and `decided` are float32 views of `[frame, branch or stream, carrier, time]`. `pitch` is
    each carrier's frequency over the highest. Carriers below `least_snr` have no say: their decisions
    follow the noise.
    """
    frames, count, carriers = weights.shape
    times = branches.shape[3] // 2
    changed = np.zeros(frames, np.bool_)
    over_time, over_band = np.empty((3, times), np.float32), np.empty((3, carriers), np.float32)
    for frame in range(frames):
        for branch in range(count if doubtful[frame] else 0):
            stream = branch if decided.shape[1] > 1 else 0
            cells, weight = branches[frame, branch], weights[frame, branch]
            _correlate(cells, decided[frame, stream], weight, pitch, least_snr, over_time, over_band)
            if _correct(
                cells, weight, cell_power[stream], pitch, least_snr, first_round, over_time, over_band
            ):
                changed[frame] = True
    return changed


@kernel(fastmath=True)
def _correlate(
    cells: NDArray, decided: NDArray, weights: NDArray, pitch: NDArray, least_snr: float, over_time: NDArray,
    over_band: NDArray,
) -> None:  # fmt: skip
    """With e = z − x: Σ w Re(e x*), Σ w pitch Im(e x*), Σ w |z|² by time; Σ e x* and Σ |e|² by carrier."""
    over_time[:] = 0
    in_phase, across, level = over_time[0], over_time[1], over_time[2]
    for carrier in range(len(weights)):
        weight = weights[carrier] if weights[carrier] >= least_snr else np.float32(0)
        lever = weight * pitch[carrier]
        z, x = cells[carrier], decided[carrier]
        real = imaginary = error = np.float32(0)
        for t in range(len(level)):
            error_re, error_im = z[2 * t] - x[2 * t], z[2 * t + 1] - x[2 * t + 1]
            cross_re = error_re * x[2 * t] + error_im * x[2 * t + 1]
            cross_im = error_im * x[2 * t] - error_re * x[2 * t + 1]
            real += cross_re
            imaginary += cross_im
            error += error_re * error_re + error_im * error_im
            in_phase[t] += weight * cross_re
            across[t] += lever * cross_im
            level[t] += weight * (z[2 * t] * z[2 * t] + z[2 * t + 1] * z[2 * t + 1])
        over_band[0, carrier], over_band[1, carrier], over_band[2, carrier] = real, imaginary, error


@kernel(fastmath=True)
def _correct(
    cells: NDArray, weights: NDArray, cell_power: NDArray, pitch: NDArray, least_snr: float,
    first_round: bool, over_time: NDArray, over_band: NDArray,
) -> bool:  # fmt: skip
    carriers, times = len(weights), over_time.shape[1]
    trusted, signal, signal_squares, leverage, error, explained = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(carriers):
        if weights[k] >= least_snr and cell_power[k] > 0:
            snr = weights[k] * cell_power[k]
            trusted, signal, signal_squares = trusted + 1, signal + snr, signal_squares + snr**2
            leverage += snr * pitch[k] ** 2
            error += weights[k] * over_band[2, k]
            explained += weights[k] * (over_band[0, k] ** 2 + over_band[1, k] ** 2) / (times * cell_power[k])
    if trusted == 0 or error <= _NEGLIGIBLE * signal * times:
        return False

    segments = max(1, min(trusted * times // _SEGMENT_CELLS, _MAX_SEGMENTS, times // 2))
    gain, delay, blind = np.zeros(segments), np.zeros(segments), np.zeros(segments)
    blind_chi2 = 0.0
    for segment in range(segments):
        first, stop = segment * times // segments, (segment + 1) * times // segments
        for t in range(first, stop):
            gain[segment] += over_time[0, t] / (signal * (stop - first))
            delay[segment] += over_time[1, t] / (leverage * (stop - first))
            blind[segment] += over_time[2, t] / ((signal + trusted) * (stop - first))
        explained += (stop - first) * (signal * gain[segment] ** 2 + leverage * delay[segment] ** 2)
        blind_chi2 += (blind[segment] - 1) ** 2 * (stop - first) * signal**2 / signal_squares
    noise, freedom = error / (trusted * times), trusted + segments

    if first_round and blind_chi2 > 2 * segments + 20:  # too far off for decisions: go by power alone
        for segment in range(segments):
            gain[segment], delay[segment] = min(max(np.sqrt(blind[segment]), 0.25), 4.0) - 1, 0.0
        _apply(cells, gain, delay, pitch, np.ones(carriers, np.complex128))
        return True
    if explained - noise * (freedom + 3 * np.sqrt(freedom)) > _WORTHWHILE * error:
        common_gain, common_delay = gain.mean(), delay.mean()
        response = np.ones(carriers, np.complex128)
        for k in range(carriers):
            if weights[k] >= least_snr and cell_power[k] > 0:
                energy = times * cell_power[k]
                own = complex(
                    over_band[0, k] / energy - common_gain, over_band[1, k] / energy - common_delay * pitch[k]
                )
                scatter = over_band[2, k] / (times * energy)
                response[k] += own * max(1 - scatter / (own.real**2 + own.imag**2 + 1e-30), 0.0)
        _apply(cells, gain, delay, pitch, response)
        return True
    noisier = False
    for k in range(carriers):
        if weights[k] >= least_snr and weights[k] * over_band[2, k] > _NOISIER * times * max(noise, 1.0):
            weights[k], noisier = times / over_band[2, k], True
    return noisier


@kernel(fastmath=True)
def _apply(cells: NDArray, gain: NDArray, delay: NDArray, pitch: NDArray, response: NDArray) -> None:
    """Divide by response · (1 + gain) · exp(j pitch delay), linear between the segments' centres."""
    segments, times = len(gain), cells.shape[1] // 2
    scale, angle = np.empty(times, np.float32), np.empty(times, np.float32)
    for t in range(times):
        place = (t + 0.5) * segments / times - 0.5
        low = max(min(int(place), segments - 2), 0)
        high = min(low + 1, segments - 1)
        scale[t] = 1 / max(1 + gain[low] + (gain[high] - gain[low]) * (place - low), 0.2)
        angle[t] = delay[low] + (delay[high] - delay[low]) * (place - low)
    half = np.float32(0.5)
    for k in range(len(pitch)):
        size = max(response[k].real ** 2 + response[k].imag ** 2, 0.04)
        undo_re, undo_im = np.float32(response[k].real / size), np.float32(-response[k].imag / size)
        z = cells[k]
        for t in range(times):
            turn = angle[t] * pitch[k]
            cos, sin = (np.float32(1) - half * turn * turn) * scale[t], -turn * scale[t]
            re, im = cos * undo_re - sin * undo_im, cos * undo_im + sin * undo_re
            z[2 * t], z[2 * t + 1] = z[2 * t] * re - z[2 * t + 1] * im, z[2 * t] * im + z[2 * t + 1] * re
