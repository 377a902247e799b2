"""A store's folder: its format, and the reading and adding of whole files."""

import errno
import json
import math
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa

from simstudy.identity import digest
from simstudy.store import parquet
from simstudy.store.commands import pasteable
from simstudy.store.files import patiently, remove, write_whole
from simstudy.store.plan import Plan
from simstudy.user_code.python_code import OwnCode

FORMAT = 3


class Store:
    def __init__(self, out: Path, writing: bool = False) -> None:
        """Only a store opened for `writing` is created, or has its damaged files moved aside."""
        self.out, self.root, self._writing = out, out / "store", writing
        self.results, self.runs = self.root / "results", self.root / "runs"
        if not writing and not self.root.is_dir():
            raise ValueError(f"{out} holds no study: there is no {self.root}. Give the folder named in out.")
        marker = self.root / "format.json"
        is_new = not marker.exists()
        try:
            found = int(json.loads(patiently(marker.read_bytes))["format"])
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            found = None  # Every other file names its format too, so nothing hangs on this one.
        self._require_known(found or FORMAT)
        if writing and found != FORMAT:
            self.plans()
            write_whole(marker, json.dumps({"format": FORMAT}) + "\n", once=is_new)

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
                    content = patiently(path.read_bytes)
                except OSError as error:
                    # NFS calls a file stale when another machine has deleted it.
                    if error.errno not in (errno.ENOENT, errno.ESTALE):
                        raise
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
                    if found > 1 and fields.pop("checksum") != digest(fields):
                        raise ValueError("its checksum does not match")
                    plans[path] = Plan.from_json({"written_as": found} | fields)
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                self._damaged(path, error)
            self._require_known(found)
        latest = {path: _as_name(plan.created) for path, plan in plans.items()}
        for name, times in self._repeats().items():
            if (path := self.runs / f"{name}.json") in latest:
                latest[path] = max(latest[path], times[-1].name.split(".")[1])
        return {path: plans[path] for path in sorted(plans, key=latest.__getitem__)}

    def _repeats(self) -> dict[str, list[Path]]:
        """By plan, oldest first: empty files that say when its command was run again after another's."""
        repeats: dict[str, list[Path]] = {}
        for path in sorted(self.runs.glob("[!.]*.*.again")):
            repeats.setdefault(path.name.partition(".")[0], []).append(path)
        return repeats

    def prune_repeats(self) -> None:
        for times in self._repeats().values():
            for path in times[:-1]:
                remove(path)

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
        fields = json.loads(json.dumps(plan.to_json()))
        content = {"format": FORMAT, "checksum": digest(fields)} | fields
        write_whole(path, json.dumps(content, indent=1) + "\n", once=True)
        return path

    def announce(self, plans: list[Plan]) -> None:
        """Records plans, unless their methods or generators are not the ones stored by those names."""
        stored = self.plans()
        self.require_same_definitions([*stored.values(), *plans])
        self._require_same_baselines([*stored.values(), *plans])
        by_path = {self.runs / f"{plan.name}.json": plan for plan in plans}
        # The report takes its title and figures from the latest command.
        if list(stored)[-len(by_path) :] == list(by_path):
            return
        for path, plan in by_path.items():
            now = datetime.now(UTC).isoformat(timespec="microseconds")
            if path in stored:
                write_whole(path.with_suffix(f".{_as_name(now)}.again"), b"", once=True)
            else:
                self.write_plan(replace(plan, created=now))

    def require_same_definitions(self, plans: list[Plan]) -> None:
        known: dict[tuple[str, str], str] = {}
        for plan in plans:
            named = {("method", name): method["definition"] for name, method in plan.methods.items()}
            named |= {("generator", name): fingerprint for name, fingerprint in plan.generators.items()}
            for (kind, name), definition in named.items():
                if known.setdefault((kind, name), definition) != definition:
                    raise ValueError(
                        f"The code or options of the {kind} {name!r} have changed from another run or job "
                        f"in {self.out}, and the two are never pooled. Use another out, or first run: "
                        + pasteable(["simstudy", "discard", str(self.out), f"--{kind}={name}"])
                    )

    def _require_same_baselines(self, plans: list[Plan]) -> None:
        """A solved mu is no part of a scenario's id, as its last digit may differ between machines."""
        known: dict[str, float] = {}
        for key, cell in (pair for plan in plans for pair in plan.cells.items()):
            if not math.isclose(
                first := known.setdefault(key, cell.scenario.mu), cell.scenario.mu, rel_tol=2e-3
            ):
                raise ValueError(
                    f"The fits in {self.out} met censoring.target with mu = {first:g}, but it now takes "
                    f"{cell.scenario.mu:g}, and the two are never pooled. Use another out."
                )

    def add(self, table: pa.Table) -> Path:
        return write_results(self.results, table)

    def keep_code(self, code: OwnCode) -> None:
        """Copies the user's files into out/code, in a folder named by their fingerprint."""
        for name, content in code.sources.items():
            if not (path := self.out / "code" / code.fingerprint / name).exists():
                write_whole(path, content, once=True)


def _as_name(time: str) -> str:
    """Digits alone sort as the time does, and are safe in a file's name."""
    return "".join(filter(str.isdigit, time))


def write_results(folder: Path, table: pa.Table) -> Path:
    path = folder / f"{time.time_ns():x}-{uuid.uuid4().hex[:12]}.parquet"
    write_whole(path, parquet.encode(table, FORMAT))
    return path
