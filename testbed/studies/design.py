"""From a study file to its points, each checked before anything runs."""

import hashlib
import json
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from importlib import metadata
from itertools import product
from pathlib import Path
from typing import Any

from fusion.arrays import Floats
from fusion.parameters import Unfit
from nodes.ticks import to_tick
from testbed.errors import InputError
from testbed.hosting.code import OURS, digest_of, with_local_imports
from testbed.limits import STUDY_POINTS_LIMIT, STUDY_RUNS_LIMIT, STUDY_VALUES_LIMIT
from testbed.recordings.reading import RecordingSource
from testbed.scenario.checks import check_runnable, chosen_strategies, network_notes
from testbed.scenario.document import Map, Origin, read, to_document
from testbed.scenario.inputs import recordings_for, truth_of
from testbed.scenario.layers import anchor_files, anchored, file_holders, on_its_bases, overridden, read_layers
from testbed.scenario.loading import UNNAMED, build, seed_of
from testbed.scenario.python_values import digest_of_class, plug_in_packages, unimportable
from testbed.scenario.scenario import Scenario
from testbed.scenario.shipped import locate
from testbed.scenario.validation import locating_errors
from testbed.studies.inputs import Inputs, flat, names_file
from testbed.studies.recipe import Point, Recipe, Recording, lies_inside, widest_first
from testbed.studies.settings import StudySettings, Values
from testbed.truth.settings import PlatformFile, Recorded

Setting = dict[str, tuple[Any, Any]]  # by dotted key: a name or None, and a value
_AXES = ("vary", "together", "sample")


class Design:
    def __init__(self, source: Map, folder: Path, name: str, notes: list[str]) -> None:
        self.name, self.notes, self._source, self._folder = name, notes, source, folder
        if "sensors" in source and "scenario" not in source:
            raise source.refuse([], "is a scenario: run it with 'testbed run', or name it in a study file")
        anchor_files(source, folder)
        given = {key: value for key, value in source.items() if value is not None}
        if is_written_here := isinstance(given.get("scenario"), Map):
            given["scenario"] = UNNAMED
        with locating_errors(source):
            self.settings = StudySettings.model_validate(given)
        self._origins: dict[str, Origin] = {}
        self._bases: dict[str, Map] = {}
        self.inputs = Inputs()
        self._check_size()
        first = self._base(self.settings.scenario, source["scenario"] if is_written_here else None, "scenario")
        self.points = self._distinct(list(map(self._point, self._settings())))
        seed = seed_of(first) if self.settings.seed is None else self.settings.seed
        self.recipe = Recipe(self._bases, self._origins, self.settings.strategies, seed, self._recordings(), {})
        self.strategies = self._validate()
        written = json.dumps([self._bases, [each.overrides for each in self.points]])
        self.recipe.classes.update(unimportable(written))
        self.code = {name: digest_of(name) for name in (*OURS, *with_local_imports(plug_in_packages(written)))}

    @classmethod
    def from_file(cls, study: str | os.PathLike[str] | Mapping[str, Any]) -> "Design":
        if isinstance(study, Mapping):
            return cls(to_document(_with_layers(study), Origin("the study's dict")), Path(), "study", [])
        path, notes = locate(study), list[str]()
        source = to_document(read(path, notes), Origin(str(path)))
        return cls(source, path.parent, path.stem.removesuffix(".study") + ".study", notes)

    @property
    def keys(self) -> list[str]:
        return list(self.points[0].labels)

    def scenario(self, point: Point, replication: int) -> Scenario:
        return build(self.recipe.layers(point, replication), Path(point.base).stem, [])

    def row(self, which: str) -> tuple[Scenario, Path | None]:
        """The scenario and the recording of one run, from "POINT,REPLICATION"."""
        numbers = [int(part) if part.strip().isdecimal() and len(part) < 19 else -1 for part in which.split(",")]
        if len(numbers) != 2 or min(numbers) < 0 or numbers[0] >= len(self.points):
            raise InputError(
                f"--rerun takes POINT,REPLICATION, with a point from 0 to {len(self.points) - 1}, not '{which}'"
            )
        recording = self.recipe.recording(numbers[1])
        return self.scenario(self.points[numbers[0]], numbers[1]), Path(recording.path) if recording else None

    def basis(self) -> dict[str, Any]:
        """What must be unchanged for stored runs to be mixed with new ones."""
        fixed: dict[str, Any] = {
            "seed": self.recipe.seed,
            "strategies": self.settings.strategies and sorted(self.settings.strategies),
            "version": metadata.version("fusion-testbed"),
        }
        scenarios = {
            name: dict(flat(self.inputs.portable(base.without("description", "seed"))))
            for name, base in self._bases.items()
        }
        digests = {**self.inputs.digests, **self.inputs.recorded}
        files = {_relative(path, self._folder): digest for path, digest in digests.items()}
        if recordings := self.recipe.recordings:
            fixed["recordings"] = [
                [
                    each.name,
                    len(each.files),
                    {key: self.inputs.portable(value, key) for key, value in each.overrides.items()},
                ]
                for each in recordings
            ]
        fixed["scenario"], defined = self.settings.scenario, self.recipe.classes.items()
        code = self.code | {name: digest_of_class(each) for name, each in defined}
        return {"fixed": fixed, "scenarios": scenarios, "files": files, "code": code}

    def _check_size(self) -> None:
        """From the counts alone, before any value is made."""
        settings = self.settings
        groups = [*({key: values} for key, values in settings.vary.items()), *settings.together]
        sizes = [max((values.count for values in group.values()), default=1) for group in groups]
        keys, place = sum(map(len, groups)), next((key for key in _AXES if getattr(settings, key)), "vary")
        if settings.sample is not None:
            sizes.append(settings.sample.points)
            keys += len(settings.sample.vary)
        points = math.prod(sizes)
        for limit, count, key in (
            (STUDY_POINTS_LIMIT, points, place),
            (STUDY_VALUES_LIMIT, points * keys, place),
            (STUDY_RUNS_LIMIT, points * settings.runs, "replications"),
        ):
            if count > limit.most:
                raise self._source.refuse([key], limit.refusal(min(count, 10**30)))

    def _base(self, name: Any, written: Map | None, *keys: str) -> Map:
        """From the file of this name, unless it is written in the study."""
        if not isinstance(name, str):
            raise self._source.refuse(keys, "must be the name of a scenario file")
        if name not in self._bases:
            if written is not None:
                layers = on_its_bases(written, self._folder, self.notes)
            else:
                try:
                    path = locate(name, self._folder)
                except InputError as error:
                    raise self._source.refuse(keys, str(error)) from None
                layers = read_layers(path, self.notes)
            fixed = self._source.get("set") or Map(self._source.origin)
            self._bases[name] = overridden(layers, widest_first(self._anchored(fixed)), fixed.origins)
            self.inputs.portable(self._bases[name])
        return self._bases[name]

    def _recordings(self) -> list[Recording]:
        recordings: list[Recording] = []
        for index, each in enumerate(self.settings.recordings):
            if not os.path.exists(path := anchored(each.path, self._folder)):
                raise self._source.refuse(["recordings", index], f"there is no recording {each.path}")
            if any(other.path == path for other in recordings):
                raise self._source.refuse(["recordings", index], "is given twice")
            written = self._source["recordings"][index]["set"] if each.set else Map(self._source.origin)
            for key in written.keys() & set(self.keys):
                raise self._source.refuse(["recordings", index, "set", key], "is varied too")
            overrides = self._anchored(written)
            for key, value in overrides.items():
                self.inputs.portable(value, key)
                self._origins.setdefault(key, written.origins[key])
            recordings.append(
                Recording(each.path, path, self.inputs.add_recording(Path(path)), overrides, each.held_out)
            )
        return recordings

    def _anchored(self, overrides: dict[str, Any]) -> dict[str, Any]:
        """A file that a dotted key names is relative to the study, like any other."""
        return {
            key: anchored(value, self._folder) if names_file(key, value) else value for key, value in overrides.items()
        }

    def _settings(self) -> Iterator[Setting]:
        settings, source = self.settings, self._source
        axes = [self._in_step({key: values}, source["vary"], "vary") for key, values in settings.vary.items()]
        for index, group in enumerate(settings.together):
            single = isinstance(source["together"], Map)
            written, keys = (source["together"], []) if single else (source["together"][index], [index])
            axes.append(self._in_step(group, written, "together", *keys))
        if settings.sample is not None:
            from scipy.stats import qmc

            engine = qmc.Sobol if settings.sample.method == "sobol" else qmc.LatinHypercube
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about counts that are not powers of two
                fractions = engine(len(settings.sample.vary), rng=settings.seed or 0).random(settings.sample.points).T
            axes.append(
                self._in_step(settings.sample.vary, source["sample"]["vary"], "sample", "vary", fractions=fractions)
            )
        return ({key: value for part in parts for key, value in part.items()} for parts in product(*axes))

    def _in_step(
        self, group: dict[str, Values], written: Map, *keys: str | int, fractions: Floats | None = None
    ) -> list[Setting]:
        columns = []
        for index, (key, values) in enumerate(group.items()):
            with locating_errors(self._source, *keys, key):
                if key in self._origins or key == "seed":
                    raise Unfit("is varied by replications" if key == "seed" else "is varied twice")
                columns.append(values.listed() if fractions is None else values.sampled(fractions[index]))
                if len(columns[-1]) != len(columns[0]):
                    raise Unfit(f"has {len(columns[-1])} values, and '{next(iter(group))}' has {len(columns[0])}")
            self._origins[key] = written.origins[key]
        return [dict(zip(group, row, strict=True)) for row in zip(*columns, strict=True)] if columns else [{}]

    def _set_within(self, varied: list[str]) -> dict[str, Any]:
        """The keys under `set` that lie inside a varied map or pattern, which would otherwise replace them."""
        fixed = self._source.get("set") or Map(self._source.origin)
        within = {key: value for key, value in fixed.items() if any(lies_inside(key, whole) for whole in varied)}
        self._origins = {**{key: fixed.origins[key] for key in within}, **self._origins}
        return within

    def _point(self, setting: Setting) -> Point:
        overrides = {key: to_document(value, self._origins[key]) for key, (_, value) in setting.items()}
        overrides = self._anchored({**self._set_within(list(setting)), **overrides})
        content = {key: self.inputs.portable(value, key) for key, value in overrides.items()}
        labels = {key: _label(name, value) for key, (name, value) in setting.items()}
        base = overrides.pop("scenario", self.settings.scenario)
        written = base if isinstance(base, Map) else None
        base = (
            base
            if written is None
            else f"{UNNAMED}-{hashlib.sha256(json.dumps(content['scenario']).encode()).hexdigest()[:8]}"
        )
        self._base(base, written, "vary", "scenario")
        return Point(
            hashlib.sha256(json.dumps(sorted(content.items())).encode()).hexdigest()[:24], labels, base, overrides
        )

    def _distinct(self, points: list[Point]) -> list[Point]:
        kept: dict[str, Point] = {}
        repeats = [point for point in points if kept.setdefault(point.key, point) is not point]
        if repeats:
            first = _where(repeats[0])
            self.notes.append(f"{len(repeats)} of {len(points)} points repeat others and are left out, such as {first}")
        return list(kept.values())

    def _validate(self) -> list[list[str]]:
        """The strategies of each point."""
        strategies, drawn, first_like = [], set(), dict[bytes, Point]()
        for point in self.points:
            try:
                scenario = self.scenario(point, 0)
                strategies.append(chosen_strategies(scenario, self.settings.strategies))
                if self.settings.metric == "tgospa" and scenario.metrics.switch_cost is None:
                    raise self._source.refuse(["metric"], "tgospa needs metrics.switch_cost in the scenario")
                movers = (*scenario.targets.values(), *scenario.platforms.values())
                from_files = [each for each in movers if isinstance(each, Recorded | PlatformFile)]
                recorded = repr([scenario.origin, scenario.dimensions, *from_files])
                end = None if self.recipe.recordings else to_tick(check_runnable(scenario))
                if recorded not in drawn:
                    drawn.add(recorded)
                    if end is None:
                        self._check_recordings(point)
                    else:
                        truth_of(scenario, end, self.notes)
                odd = [*scenario.notes, *network_notes(scenario, strategies[-1])]
                expanded = scenario.source.expanded
                in_use = {name: expanded["strategies"][name] for name in strategies[-1]}
                content = json.dumps({**expanded, "strategies": in_use}, default=_digest).encode()
                if (twin := first_like.setdefault(hashlib.sha256(content).digest(), point)) is not point:
                    keys = " and ".join(key for key in self.keys if twin.labels[key] != point.labels[key])
                    odd.append(
                        f"values of {keys} give the same scenario, as when every sensor overrides a default "
                        "or a strategy is not run"
                    )
                self.notes += [note for note in odd if note not in self.notes]
            except InputError as error:
                raise InputError(f"{error} (at {_where(point)})" if point.labels else str(error)) from None
        return strategies

    def _check_recordings(self, point: Point) -> None:
        for index, each in enumerate(self.recipe.recordings):
            scenario, notes = self.scenario(point, index), list[str]()
            groups = {"": chosen_strategies(scenario, self.settings.strategies)}
            if recordings_for(scenario, RecordingSource(Path(each.path)), groups, notes)[1] is None:
                raise self._source.refuse(["recordings", index], "has no truth, so there is nothing to score")
            self.notes += [note for note in notes if note not in self.notes]


def _with_layers(value: Any) -> Any:
    """With each loaded scenario as what it was made from."""
    if isinstance(value, Scenario):
        return value.source.layers
    if isinstance(value, list):
        return list(map(_with_layers, value))
    is_plain = isinstance(value, Mapping) and not isinstance(value, Map)
    return {key: _with_layers(item) for key, item in value.items()} if is_plain else value


def _relative(path: str, folder: Path) -> str:
    try:
        return os.path.relpath(path, folder)
    except ValueError:  # it is on another drive
        return path


def _where(point: Point) -> str:
    return ", ".join(f"{key} = {str(value)[:40]}" for key, value in point.labels.items())


def _digest(pixel_map: Any) -> str:
    return hashlib.sha256(pixel_map.tobytes()).hexdigest()


def _label(name: Any, value: Any) -> Any:
    if name is not None:
        return name
    if isinstance(value, bool | str):
        return value
    if isinstance(value, int | float):
        return value.real
    shown = to_document(value, Origin(""))
    for holder in file_holders(shown):
        holder["file"] = Path(holder["file"]).name
    return json.dumps(shown, ensure_ascii=False)
