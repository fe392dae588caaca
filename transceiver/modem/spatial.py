"""Streams to optical channels and back: SISO, SDD, SDM and SVD."""

import numpy as np
from numpy.typing import NDArray

from .settings import ModemSettings


def spatial_matrices(settings: ModemSettings) -> NDArray[np.complex128]:
    """What each channel sends of each branch, `[carrier, channel, branch]`.

    A branch is a stream, or under SDD one channel's copy of the only stream. The matrix is paper 003's
    V (eq. 2) or the identity, times the pre-emphasis, which keeps each channel's mean power.
    """
    count = settings.transmitters
    matrices = np.tile(np.eye(count, dtype=complex), (settings.carriers, 1, 1))
    if settings.spatial == "svd" and settings.svd_matrices != "auto":
        matrices = np.array(settings.svd_matrices, float).view(complex).reshape(matrices.shape)
    if settings.emphasis_db != "auto":
        matrices = matrices * 10 ** (np.array(settings.emphasis_db).T[:, :, None] / 20)
    return matrices


def spread(cells: NDArray, matrices: NDArray) -> NDArray:
    """Cells `[frame, stream, carrier, time]` to `[frame, channel, carrier, time]`."""
    branches = np.broadcast_to(cells, (len(cells), matrices.shape[2], *cells.shape[2:]))
    return np.einsum("kcb,fbkt->fckt", matrices, branches)


def zero_forcing(response: NDArray, noise: NDArray, matrices: NDArray) -> tuple[NDArray, NDArray]:
    """The equaliser `[frame, branch, path, point]`, and the SNR after it `[frame, branch, point]`.

    `response` is `[frame, channel, path, point]`, `noise` `[frame, channel, point]` and `matrices`
    `[point, channel, branch]`. Parallel channels have one path: their own. With crosstalk the paths are all
    channels, and the equaliser is (HV)⁻¹, which is Λ⁻¹U* (paper 003, eq. 4) while V fits the channel.
    """
    if response.shape[2] == 1:
        gain = response[:, :, 0] * matrices.diagonal(axis1=1, axis2=2).T
        power = gain.real**2 + gain.imag**2
        return (gain.conj() / np.maximum(power, 1e-300))[:, :, None], power / noise
    deviation = np.sqrt(noise).transpose(0, 2, 1)
    whitened = response.transpose(0, 3, 1, 2) @ matrices / deviation[..., None]
    adjoint = whitened.conj().swapaxes(-1, -2)
    covariance = np.linalg.inv(adjoint @ whitened + 1e-4 * np.eye(matrices.shape[2]))
    equaliser = covariance @ adjoint / deviation[:, :, None, :]
    snr = 1 / np.abs(covariance.diagonal(axis1=2, axis2=3))
    return equaliser.transpose(0, 2, 3, 1), snr.transpose(0, 2, 1)


def combine(cells: NDArray, weights: NDArray, streams: int) -> tuple[NDArray, NDArray]:
    """Equalised branches `[frame, branch, carrier, time]` to streams, by MRC where they are copies."""
    if cells.shape[1] == streams:
        return cells, weights
    total = weights.sum(axis=1, keepdims=True)
    share = weights / np.maximum(total, np.float32(1e-30))
    parts = cells.view(np.float32) * share[..., None]
    return parts.sum(axis=1, keepdims=True).view(np.complex64), total
