"""The figures that `run` and `decode` print."""

from typing import TYPE_CHECKING

from transceiver.cli.failures import FailedWithResults
from transceiver.cli.output import print_json, print_rows

if TYPE_CHECKING:
    from transceiver.bench.result import Result

EMULATED = ("Source", "emulated instruments and a modelled link, not a measurement")


def show(result: "Result", as_json: bool) -> None:
    """Prints the figures; then fails if a capture held no frame."""
    if not as_json and result.failed_captures < len(result.outcomes):
        print_rows(_rows(result))
    if result.failure is not None:
        where = f" (stored in {result.folder})" if result.folder else ""
        raise FailedWithResults(result.failure + where, result.to_dict())
    if as_json:
        print_json(result.to_dict())


def _rows(result: "Result") -> list[tuple[str, str]]:
    from transceiver.profile.quantities import format_quantity

    measured, modem = result.measurement, result.modem
    low, high = measured.ber_interval
    ber = f"{measured.ber:.2e}" if measured.bit_errors else "0"
    gross, net = (format_quantity(rate, "b/s", 4) for rate in (modem.gross_rate_bps, modem.net_rate_bps))
    lost = f", {measured.frames_lost} lost" if measured.frames_lost else ""
    rows = [
        (
            "BER",
            f"{ber} (95 % interval {low:.2e} to {high:.2e}; "
            f"{measured.bit_errors:,} of {measured.bits:,} bits)",
        ),
        ("EVM", f"{measured.evm_db:.1f} dB"),
        ("SNR", ", ".join(f"{value:.1f} dB" for value in measured.snr_db)),
        ("Clock offset", f"{measured.sfo_ppm:+z.2f} ppm"),
        ("Data rate", f"{gross} gross, {net} net, in {format_quantity(modem.bandwidth_hz, 'Hz', 4)}"),
        ("FEC", _verdict(result)),
        ("Frames", f"{measured.frames:,}{lost}"),
        ("Captures", f"{len(result.outcomes)}, {result.failed_captures} failed, outage {result.outage:.1%}"),
    ]
    if result.folder:
        rows.append(("Stored in", str(result.folder)))
    return [*rows, EMULATED] if result.mock else rows


def _verdict(result: "Result") -> str:
    from transceiver.modem import FEC_LIMIT

    limit = f"the limit of {FEC_LIMIT:.1e}"
    low, high = result.measurement.ber_interval
    if result.ber <= FEC_LIMIT and not result.under_fec_limit:
        return f"not met: the BER is under {limit} only in the frames that were found"
    doubt = ", but the interval spans it: take more captures" if low < FEC_LIMIT < high else ""
    return f"{'under' if result.under_fec_limit else 'above'} {limit}{doubt}"
