"""A store's folder: its format, and the reading and adding of whole files."""

import json
import shlex
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa

from simstudy.store import parquet
from simstudy.store.files import write_whole
from simstudy.store.plan import Plan

FORMAT = 1


class Store:
    def __init__(self, out: Path, writing: bool = False) -> None:
        """Only a store opened for `writing` is created, or has its damaged files moved aside."""
        self.out, self.root, self._writing = out, out / "store", writing
        self.results, self.runs = self.root / "results", self.root / "runs"
        if not writing and not self.root.is_dir():
            raise ValueError(f"{out} holds no study: there is no {self.root}. Give the folder named in out.")
        marker = self.root / "format.json"
        try:
            found = int(json.loads(marker.read_bytes())["format"])
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            found = None  # Every other file names its format too, so nothing hangs on this one.
        self._require_known(found or FORMAT)
        if writing and found is None:
            self.plans()
            write_whole(marker, json.dumps({"format": FORMAT}) + "\n")

    def _require_known(self, found: int) -> None:
        if found > FORMAT:
            raise ValueError(
                f"{self.root} has format {found}, from a newer simstudy; "
                f"this one reads up to format {FORMAT}. "
                "Upgrade simstudy."
            )

    def _contents(self, folder: Path, pattern: str, relist: bool = True) -> Iterator[tuple[Path, bytes]]:
        """Lists again until nothing is new, since a compaction may replace files meanwhile."""
        seen: set[Path] = set()
        vanished = True
        while vanished:
            vanished = False
            for path in sorted(set(folder.glob(pattern)) - seen):
                seen.add(path)
                try:
                    content = path.read_bytes()
                except FileNotFoundError:
                    vanished = relist
                else:
                    yield path, content

    def _damaged(self, path: Path, error: Exception) -> None:
        action = "Run the study's command again to replace what it held."
        if self._writing:
            action = f"It is moved to {self.root / 'damaged'}, and its work counts as missing."
            (self.root / "damaged").mkdir(exist_ok=True)
            with suppress(FileNotFoundError):
                path.replace(self.root / "damaged" / f"{path.name}.damaged")
        warnings.warn(f"{path} is damaged ({str(error).strip()[:120]}). {action}", stacklevel=2)

    def plans(self) -> dict[Path, Plan]:
        """Oldest first."""
        plans = {}
        for path, content in self._contents(self.runs, "[!.]*.json"):
            found = FORMAT
            try:
                fields = json.loads(content)
                if (found := int(fields.pop("format"))) <= FORMAT:
                    plans[path] = Plan.from_json(fields)
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                self._damaged(path, error)
            self._require_known(found)
        return dict(sorted(plans.items(), key=lambda item: item[1].created))

    def tables(self, relist: bool = True) -> Iterator[tuple[Path, pa.Table]]:
        for path, content in self._contents(self.results, "[!.]*.parquet", relist):
            try:
                table = parquet.decode(content) if (found := parquet.format_of(content)) <= FORMAT else None
            except MemoryError:
                raise
            except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
                self._damaged(path, error)
                continue
            self._require_known(found)
            yield path, table

    def write_plan(self, plan: Plan) -> Path:
        path = self.runs / f"{plan.name}.json"
        write_whole(path, json.dumps({"format": FORMAT} | plan.to_json(), indent=1) + "\n")
        return path

    def announce(self, plans: list[Plan]) -> None:
        """Records plans, unless their methods or generators are not the ones stored by those names."""
        self.require_same_definitions([*self.plans().values(), *plans])
        for plan in {plan.name: plan for plan in plans}.values():
            self.write_plan(replace(plan, created=datetime.now(UTC).isoformat(timespec="microseconds")))

    def require_same_definitions(self, plans: list[Plan]) -> None:
        known: dict[tuple[str, str], str] = {}
        for plan in plans:
            named = {("method", name): method["definition"] for name, method in plan.methods.items()}
            named |= {("generator", name): fingerprint for name, fingerprint in plan.generators.items()}
            for (kind, name), definition in named.items():
                if known.setdefault((kind, name), definition) != definition:
                    raise ValueError(
                        f"The code or options of the {kind} {name!r} have changed since {self.out} "
                        "stored its "
                        "results, and the two are never pooled. Use another out, or first run: "
                        + shlex.join(["simstudy", "discard", str(self.out), f"--{kind}={name}"])
                    )

    def add(self, table: pa.Table) -> Path:
        return write_results(self.results, table)


def write_results(folder: Path, table: pa.Table) -> Path:
    path = folder / f"{time.time_ns():x}-{uuid.uuid4().hex[:12]}.parquet"
    write_whole(path, parquet.encode(table, FORMAT))
    return path
