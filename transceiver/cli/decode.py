"""`transceiver decode`"""

from pathlib import Path

import click

from transceiver.cli import options, summary
from transceiver.cli.output import note, progress_bar


@click.command()
@click.argument("source", metavar="RUN | PROFILE")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@options.sample_rate_option("The rate of files that do not state theirs.")
@options.set_option
@options.seed_option
@options.json_option
def command(
    source: str,
    files: tuple[str, ...],
    sample_rate_hz: float | None,
    assignments: tuple[str, ...],
    seed: int | None,
    as_json: bool,
) -> None:
    """Decode capture files, or a stored run again.

    Give one file with every channel, or one for each channel. A .npy is [channel, sample].
    """
    if not files and not Path(source).is_dir():
        raise click.UsageError(f"{source} is not a folder: give a stored run, or a profile and capture files")
    if not files and (assignments or seed is not None or sample_rate_hz):
        raise click.UsageError(
            "a stored run is decoded as it was made, without --set, --seed or --sample-rate"
        )

    from transceiver.bench.decoding import decode, decode_run
    from transceiver.profile import load_profile

    if files:
        result = decode(load_profile(source, assignments, seed=seed), files, sample_rate_hz)
    else:
        with progress_bar() as progress:
            result = decode_run(source, progress=progress, notify=note)
    summary.show(result, as_json)
