"""`transceiver profiles`"""

import click

from transceiver.cli import options
from transceiver.cli.output import print_json, print_result


@click.command()
@click.argument("name", required=False)
@click.option("--resolved", is_flag=True, help="Print every key, with parents and defaults filled in.")
@options.set_option
@options.seed_option
@options.json_option
def command(
    name: str | None, resolved: bool, assignments: tuple[str, ...], seed: int | None, as_json: bool
) -> None:
    """List the built-in profiles, or print one to copy and edit.

    NAME may also be your own file, to check it. --set and --seed imply --resolved.
    """
    from instruments.files.text import read_text
    from transceiver.profile.catalogue import builtin_profiles, find_profile, headline
    from transceiver.profile.yaml_text import MAX_BYTES

    resolved = resolved or bool(assignments) or seed is not None
    if name is None:
        if resolved:
            raise click.UsageError("name the profile to resolve")
        rows = [(name, headline(path)) for name, path in builtin_profiles().items()]
        print_result(
            as_json, {"profiles": [{"name": name, "description": text} for name, text in rows]}, rows
        )
        return

    from transceiver.profile import dump_profile, load_profile

    profile = load_profile(name, assignments, seed=seed)
    if as_json:
        print_json(profile.model_dump(mode="json"))
    else:
        click.echo(dump_profile(profile) if resolved else read_text(find_profile(name), MAX_BYTES), nl=False)
