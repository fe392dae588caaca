"""Reproduces the five papers' main results through the product, and checks their orders of merit.

    python scripts/reproduce.py --quick
    python scripts/reproduce.py --out docs --force      # rewrites docs/papers.md and its figures

Exits with 1 if a claim fails and no cause is known for that.
"""

import importlib
import sys
from pathlib import Path

import click
from papers.page import page, section_text
from papers.plots import png
from papers.search import Lab

from instruments.files import atomic
from transceiver.workers import Cores

PAPERS = ("000", "001", "002", "003", "004")


@click.command(help=__doc__)
@click.argument("papers", nargs=-1, type=click.Choice(PAPERS))
@click.option("--quick", is_flag=True, help="Count fewer bits.")
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="Write the page and plots here."
)
@click.option("--force", is_flag=True, help="Overwrite them if they exist.")
@click.option("--workers", type=click.IntRange(1, 256), help="Cores to use [default: all].")
def main(papers: tuple[str, ...], quick: bool, out: Path | None, force: bool, workers: int | None) -> None:
    papers = papers or PAPERS
    names = ["papers.md", *(f"papers/{number}.png" for number in papers)]
    if out and not force and (taken := [name for name in names if (out / name).exists()]):
        raise click.UsageError(f"{out / taken[0]} exists: choose another folder, or add --force")
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sections = {}
    with Cores(workers) as cores:
        for number in papers:
            sections[number] = importlib.import_module(f"papers.paper_{number}").reproduce(Lab(cores, quick))
            click.echo(section_text(number, sections[number]))
    if out:
        atomic.write_text(out / "papers.md", page(sections, quick), overwrite=force)
        for number, section in sections.items():
            atomic.write_bytes(out / "papers" / f"{number}.png", png(section.panels), overwrite=force)
    claims = [claim for section in sections.values() for claim in section.claims]
    unexplained = [claim.text for claim in claims if not claim.holds and not claim.cause]
    click.echo(f"{sum(claim.holds for claim in claims)} of {len(claims)} claims hold.")
    if unexplained:
        raise click.ClickException("no cause is known for: " + "; ".join(unexplained))


if __name__ == "__main__":
    main()
