"""`transceiver run`"""

from pathlib import Path

import click

from transceiver.cli import options, summary
from transceiver.cli.output import note, progress_bar


@click.command()
@click.argument("source", metavar="PROFILE")
@click.option(
    "--captures", type=int, default=3, show_default=True, metavar="N", help="How many records to take."
)
@click.option(
    "--out", type=options.PATH, metavar="DIR", help="A new or empty folder [default: under ./runs]."
)
@options.mock_option
@options.set_option
@options.seed_option
@options.log_option
@options.json_option
def command(
    source: str,
    captures: int,
    out: Path | None,
    mock: bool,
    assignments: tuple[str, ...],
    seed: int | None,
    log_scpi: Path | None,
    as_json: bool,
) -> None:
    """Load the generator, then capture, store and decode.

    PROFILE is a built-in name or a YAML file.
    """
    from transceiver.bench.running import run
    from transceiver.profile import load_profile

    profile = load_profile(source, assignments, seed=seed)
    with progress_bar() as progress:
        result = run(
            profile,
            mock=mock,
            captures=captures,
            out=out,
            name=Path(source).stem,
            log_scpi=log_scpi,
            progress=progress,
            notify=note,
        )
    summary.show(result, as_json)
