"""`thzpol export`, `import`, `report` and `rebuild`: runs out of the catalog, and into it."""

from pathlib import Path
from typing import Any

import click

from .._options import FILE, catalog_option, config_option, open_store_for
from .._output import reports_json


@click.command()
@click.argument("run")
@click.argument("file", type=FILE)
@catalog_option
@config_option
@reports_json
def export(run: str, file: Path, catalog: str | None, config: Path | None) -> dict[str, Any]:
    """Write a run as a table (.csv), NeXus (.nxs) or its documents (.jsonl)."""
    with open_store_for(config, catalog) as store:
        uid = store.find(run)
        store.export(uid, file)
    print(f"Saved {file}")
    return {"uid": uid, "file": file}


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
    print(f"Imported {len(new)} of {len(added)} run{'s' * (len(added) > 1)} into {store.location}")
    if len(new) < len(added):
        print("The rest were there already.")
    return {"runs": list(added), "imported": new}


@click.command()
@click.argument("run")
@click.argument("file", type=FILE, metavar="FILE.html")
@catalog_option
@config_option
@reports_json
def report(run: str, file: Path, catalog: str | None, config: Path | None) -> dict[str, Any]:
    """Write one self-contained page with a run's plots, result and provenance."""
    with open_store_for(config, catalog) as store:
        uid = store.find(run)
        store.report(uid, file)
    print(f"Saved {file}")
    return {"uid": uid, "file": file}


@click.command()
@catalog_option
@config_option
@reports_json
def rebuild(catalog: str | None, config: Path | None) -> dict[str, Any]:
    """Make the catalog's indexes anew from its journals."""
    with open_store_for(config, catalog) as store:
        count = store.rebuild()
    print(f"Indexed {count} run{'s' * (count != 1)} in {store.location}")
    return {"num_runs": count}
