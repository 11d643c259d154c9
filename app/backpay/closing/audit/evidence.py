"""The evidence for a run, and its file: a zip of JSON, Parquet and the models' own files."""

import io
import json
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import IO, Any

import pyarrow as pa
from pyarrow import parquet

from backpay_etl.snapshots.known_book import Snapshot
from backpay_schema.chain import PARTS, Link, as_results
from backpay_schema.reading import TABLES, ModelVersion
from backpay_schema.zones import ZoneRules, inherited

from ...common.errors import BackpayError
from ...products.methods import Methods, as_json
from ...valuing.currencies import ExchangeRates
from ..acts import Act
from ..runs import Run

FORMAT, VERSION = "backpay evidence", 2
_MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Evidence:
    """All that is needed to prove one run without the book.

    `load` is the record of the close, and `links` are the hash chain as far as that, or as far as the last act on the
    run. `acts` are all the acts of governance in those links.
    """

    time_zone: ZoneRules
    run: Run
    load: dict[str, Any]
    links: list[Link]
    versions: list[ModelVersion]
    methods: Methods
    snapshot: Snapshot
    results: pa.Table
    rates: ExchangeRates | None = None
    acts: Sequence[Act] = ()

    def write(self, file: IO[bytes]) -> None:
        """Writes the evidence as a zip file."""
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            models: list[dict[str, Any]] = []
            for version in self.versions:
                folder = str(version.load) + (f"-{len(models)}" if version.load == self.load["id"] else "")
                places = {name: _place(folder, number, name) for number, name in enumerate(sorted(version.files))}
                models.append({**vars(version), "files": places})
                if version.reading == 1:
                    del models[-1]["reading"]
                for name, place in places.items():
                    archive.writestr(place, version.files[name])
            for name, table in {**vars(self.snapshot), "results": self.results}.items():
                content = io.BytesIO()
                parquet.write_table(table, content)
                archive.writestr(f"{name}.parquet", content.getbuffer(), zipfile.ZIP_STORED)
            links = [{"load": link.load, "digests": link.digests, "head": link.head} for link in self.links]
            # A run of the first release needs none of the later keys, and that release can still audit it.
            needed = 1 if self.run.method == 1 and "payment" not in self.snapshot.payments.column_names else VERSION
            manifest = {"format": FORMAT, "version": needed, "time_zone": self.time_zone.name, "run": vars(self.run)}
            manifest |= {"load": self.load, "models": models, **as_json(self.methods), "links": links}
            if any(link.load == self.load["id"] and '"zone_rules"' in link.digests for link in self.links):
                manifest |= {"zone_rules": self.time_zone.changes}
            manifest |= {"rates": self.rates.rows} if self.rates else {}
            if self.acts:
                manifest |= {"version": VERSION, "acts": [vars(act) for act in self.acts]}
            archive.writestr(_MANIFEST, json.dumps(manifest, indent=1, default=_as_text))

    @classmethod
    def read(cls, archive: zipfile.ZipFile, name: str) -> "Evidence":
        """Reads the evidence from a zip file, which is called `name` in messages."""
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format"] != FORMAT:
            raise BackpayError(f"{name} is not an evidence file. Give one that `backpay evidence` wrote.")
        if manifest["version"] > VERSION:
            raise BackpayError(f"{name} was written by a newer release. Upgrade backpay to audit it.")
        run, load = manifest["run"], manifest["load"]
        run |= {"as_of": date.fromisoformat(run["as_of"]), "known_at": datetime.fromisoformat(run["known_at"])}
        run |= {total: Decimal(run[total]) for total in ("reserve", "naive")}
        load["loaded_at"] = datetime.fromisoformat(load["loaded_at"])
        versions = []
        for model in manifest["models"]:
            model["files"] = {file: archive.read(place) for file, place in model["files"].items()}
            model["effective"] = model["effective"] and date.fromisoformat(model["effective"])
            versions.append(ModelVersion(**model))
        # The first method holds from inception, and the run records when the others began.
        methods = {date.fromisoformat(day): int(number) for day, number in dict(manifest.get("methods", {})).items()}
        methods = methods if len(methods) > 1 else {date.min: run["method"]}
        *rows, results = (
            parquet.read_table(pa.BufferReader(archive.read(f"{name}.parquet"))) for name in (*TABLES, "results")
        )
        links, snapshot = [Link(**link) for link in manifest["links"]], Snapshot(*rows)
        acts = [
            Act(act["table"], _typed(act["table"], act["row"]), _typed("loads", act["load"]), act["run"])
            for act in manifest.get("acts", ())
        ]
        results, rates = as_results(results), _rates(manifest)
        return cls(_zone(manifest), Run(**run), load, links, versions, methods, snapshot, results, rates, acts)


def _zone(manifest: dict[str, Any]) -> ZoneRules:
    """The rules of the time zone, which the first release did not write."""
    name, run = manifest["time_zone"], manifest["run"]
    changes = [(datetime.fromisoformat(since), int(offset)) for since, offset in manifest.get("zone_rules", ())]
    return ZoneRules.of(name, changes) if changes else inherited(name, [(run["as_of"], run["known_at"])])


def _rates(manifest: dict[str, Any]) -> ExchangeRates | None:
    """The exchange rates of a run that was converted."""
    rows = [row | {"date": date.fromisoformat(row["date"])} for row in manifest.get("rates", ())]
    return ExchangeRates.stored(pa.Table.from_pylist(rows, PARTS["run_rates"]))


def _typed(part: str, row: dict[str, Any]) -> dict[str, Any]:
    """A row of a part of the chain from the manifest, with its times and decimals read from their text."""
    return {column.name: pa.scalar(row[column.name]).cast(column.type).as_py() for column in PARTS[part]}


def _place(folder: str, number: int, name: str) -> str:
    """The path of a model's file in the zip. The model's own path for it must not steer the unpacking."""
    if not re.fullmatch(r"[^\W\d][\w.-]*", name):
        name = f"{number}-" + re.sub(r"[^\w.]+", "-", name.replace("\\", "/").rpartition("/")[2])
    return f"models/{folder}/{name}"


def _as_text(value: date | Decimal) -> str:
    """A date or a decimal as JSON text that loses nothing."""
    return value.isoformat() if isinstance(value, date) else f"{value:f}"
