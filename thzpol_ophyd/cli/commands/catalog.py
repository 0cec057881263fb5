"""`thzpol export`, `import`, `report`, `rebuild` and `tiled-profile`: runs out and in."""

from pathlib import Path
from typing import Any

import click

from .._options import FILE, OutputFile, catalog_option, config_option, open_store_for
from .._output import reports_json
from .._source import chosen_polarimeter, polarimeter_option


@click.command()
@click.argument("runs", nargs=-1, required=True, metavar="RUN...")
@click.argument("file", type=OutputFile(".csv", ".nxs", ".jsonl"))
@polarimeter_option
@catalog_option
@config_option
@reports_json
def export(
    runs: tuple[str, ...],
    file: Path,
    catalog: str | None,
    config: Path | None,
) -> dict[str, Any]:
    """Write one run or several as a table (.csv), NeXus (.nxs) or their documents (.jsonl)."""
    with open_store_for(config, catalog) as store:
        uids = [store.find(run) for run in runs]
        store.export(uids, file, polarimeter=chosen_polarimeter())
    print(f"Saved {file}")
    return {"uid": uids[0], "uids": uids, "file": file}


@click.command("import")
@click.argument("file", type=FILE)
@catalog_option
@config_option
@reports_json
def import_(file: Path, catalog: str | None, config: Path | None) -> dict[str, Any]:
    """Take in Bluesky documents: JSON Lines or a JSON array, gzipped or not."""
    with open_store_for(config, catalog) as store:
        added = store.import_file(file)
    new = [uid for uid, is_new in added.items() if is_new]
    runs = "runs" if len(added) > 1 else "run"
    print(f"Imported {len(new)} of {len(added)} {runs} into {store.location}")
    if len(new) < len(added):
        print("The rest were there already.")
    return {"runs": list(added), "imported": new}


@click.command()
@click.argument("run")
@click.argument("file", type=OutputFile(".html", ".htm"), metavar="FILE.html")
@polarimeter_option
@catalog_option
@config_option
@reports_json
def report(run: str, file: Path, catalog: str | None, config: Path | None) -> dict[str, Any]:
    """Write one self-contained page with a run's plots, result and provenance."""
    with open_store_for(config, catalog) as store:
        uid = store.find(run)
        store.report(uid, file, polarimeter=chosen_polarimeter())
    print(f"Saved {file}")
    return {"uid": uid, "file": file}


@click.command()
@catalog_option
@config_option
@reports_json
def rebuild(catalog: str | None, config: Path | None) -> dict[str, Any]:
    """Make the list of runs anew from its journals."""
    with open_store_for(config, catalog) as store:
        count = store.rebuild()
    print(f"Indexed {count} {'run' if count == 1 else 'runs'} in {store.location}")
    return {"num_runs": count}


@click.command("tiled-profile")
@click.argument("name")
@catalog_option
@config_option
@reports_json
def tiled_profile(name: str, catalog: str | None, config: Path | None) -> dict[str, Any]:
    """Let plain databroker open the catalog's folder under a name."""
    with open_store_for(config, catalog) as store:
        file = store.write_profile(name)
    print(f'Saved {file}. In Python, the runs are now databroker.catalog["{name}"].')
    return {"name": name, "file": file}
