"""`transceiver decode`"""

from pathlib import Path

import click

from transceiver.cli import options, summary
from transceiver.cli.output import note, progress_bar


@click.command()
@click.argument("source", metavar="RUN | PROFILE")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@options.sample_rate_option("The rate of files that do not state theirs.")
@options.scheduler_option
@options.set_option
@options.seed_option
@options.json_option
def command(
    source: str,
    files: tuple[str, ...],
    sample_rate_hz: float | None,
    scheduler: str | None,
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
    if files and scheduler is not None:
        raise click.UsageError("--scheduler decodes a stored run, not capture files")

    from instruments.files import read_capture

    records = read_capture(files, sample_rate_hz) if files else []  # first, to refuse a bad file at once

    from transceiver.bench.decoding import decode_records, decode_run
    from transceiver.profile import load_profile

    if files:
        result = decode_records(load_profile(source, assignments, seed=seed), ", ".join(files), records)
    else:
        with progress_bar() as progress:
            result = decode_run(source, scheduler=scheduler, progress=progress, notify=note)
    summary.show(result, as_json)
