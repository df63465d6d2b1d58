"""Writes docs/reference.md and the JSON Schemas from the models. A test fails if they are out of date."""

import inspect
import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from fusion.densities.particles import MAX_PARTICLES
from fusion.distributions import Scalar
from fusion.filters.pmbm.filter import MAX_HYPOTHESES
from fusion.intensity import Intensity
from fusion.motion import LINEAR_MOTIONS, MOTIONS
from fusion.parameters import keys_of, meanings_of
from fusion.prior import Birth, Prior, Region, Spawn
from fusion.sensors.base import MountedSensor, Transmitter
from fusion.sensors.bistatic import RadarEquation
from fusion.sensors.cells import MAX_CELLS, MAX_FOOTPRINT
from fusion.sensors.noise import NOISES
from fusion.sensors.radar import Axis
from fusion.sensors.scene import Texture
from testbed import limits
from testbed.network import settings as network
from testbed.network.architectures import ARCHITECTURES
from testbed.recordings.settings import RecordingFormat
from testbed.scenario.catalogue import FILTERS, SENSORS
from testbed.scenario.placement import PLACEMENTS
from testbed.scenario.scenario import Scenario
from testbed.scoring.settings import Metrics
from testbed.strategies.schedule import Schedule
from testbed.strategies.strategy import Strategy
from testbed.studies.settings import Sample, Stop, StudyRecording, StudySettings, Values
from testbed.tables.geography import LatLon
from testbed.tables.table import TableFormat
from testbed.truth.settings import (
    FollowsPrior,
    Manoeuvre,
    Platform,
    PlatformFile,
    Recorded,
    Simulated,
    SimulatedPlatform,
    TruthFormat,
    Waypoints,
)

DOCS = Path(__file__).parent.parent / "docs"


def _typed(key: str, known: dict[str, Any]) -> dict[str, Any]:
    return {f"`{key}: {name}`": model for name, model in known.items()}


_CHAPTERS: dict[str, dict[str, Any]] = {
    "Scenario": {
        "Top level": Scenario,
        "`origin`": LatLon,
        "`region`": Region,
        "`schedule`": Schedule,
        "`metrics`": Metrics,
    },
    "Targets": {
        "With a `position`": Simulated,
        "`manoeuvres`": Manoeuvre,
        "With a `file`": Recorded,
        "With `follows`": FollowsPrior,
    },
    "Platforms": {
        "Every platform": Platform,
        "From a `position`": SimulatedPlatform,
        "Along `waypoints`": Waypoints,
        "From a `file`": PlatformFile,
    },
    "Motion": _typed("type", MOTIONS),
    "Transmitters and sensors": {
        "`transmitters`": Transmitter,
        "Every sensor": MountedSensor,
        **_typed("type", SENSORS),
        "A receiver's `detection_probability`": RadarEquation,
        "A radar's `range`, `range_rate` and `bearing`": Axis,
        "An imager's `texture`": Texture,
    },
    "Noise": _typed("type", NOISES),
    "Placement": _typed("type", PLACEMENTS),
    "Prior": {"`prior`": Prior, "`birth`": Birth, "`intensity`": Intensity, "`spawn`": Spawn},
    "Strategies": {"Every strategy": Strategy, **_typed("filter", FILTERS)},
    "Architectures": _typed("type", ARCHITECTURES),
    "Network": {
        "`network`": network.Network,
        "`link`": network.Link,
        "`links`": network.ListedLink,
        "`relays`": network.Relay,
        "`outages`": network.Outage,
        "`clocks`": network.SensorClock,
        "`channel`": network.Channel,
        "`energy`": network.Energy,
    },
    "Tables": {"`recording`": RecordingFormat, "Table settings": TableFormat, "`truth`": TruthFormat},
    "Study": {
        "A study file": StudySettings,
        "The values of a key": Values,
        "`sample`": Sample,
        "`stop`": Stop,
        "`recordings`": StudyRecording,
    },
}
_TARGETS = (Simulated, Recorded, FollowsPrior)
_PLATFORMS = (SimulatedPlatform, Waypoints, PlatformFile)
_SHARED = {MountedSensor: "every sensor", TableFormat: "the table settings", network.Link: "`link`"}


def _default(field: Any) -> str:
    value = field.default.tolist() if hasattr(field.default, "tolist") else field.default
    if field.is_required():
        return "required"
    if isinstance(value, Scalar):
        value = value.mean
    if value is None or isinstance(value, BaseModel) or value in ([], {}, ""):
        return ""
    return f"`{json.dumps(value).replace('.0', '') if isinstance(value, tuple | bool) else value}`"


def _section(title: str, model: Any) -> str:
    shared = next((base for base in _SHARED if issubclass(model, base) and model is not base), None)
    about = inspect.cleandoc(model.__doc__ or "")
    about = about.partition("\n\n")[0] if model.__module__.startswith("fusion.") else about  # the rest is mathematics
    lines = [f"### {title}", "", " ".join(about.split())]
    lines[-1] += f" It also takes the keys of {_SHARED[shared]}." if shared else ""
    rows = []
    for name in keys_of(model):
        field = model.model_fields[name]
        if not shared or name not in shared.model_fields or field.is_required():
            choices = [f"`{each}`" for each in getattr(field.annotation, "__args__", ()) if isinstance(each, str)]
            meaning = " ".join(meanings_of(model).get(name, "").split()) + (
                f" One of {', '.join(choices)}." if len(choices) > 1 else ""
            )
            rows.append(f"| `{name}` | {_default(field)} | {meaning} |")
    return "\n".join([*lines, *(["", "| Key | Default | Meaning |", "|---|---|---|", *rows] if rows else [])])


def reference() -> str:
    parts = [
        "# Reference",
        "Every key of scenario and study files. `scripts/reference.py` writes this page from the models. "
        "[Scenarios](scenarios.md) explains `extends`, `defaults`, `count` and drawn values.",
    ]
    for chapter, sections in _CHAPTERS.items():
        parts += [f"## {chapter}", *(_section(title, model) for title, model in sections.items())]
    bounds = [each for each in vars(limits).values() if isinstance(each, limits.Limit)]
    bounds += [
        (MAX_PARTICLES, "particles in a filter"),
        (MAX_HYPOTHESES, "hypotheses in a cluster of tracks"),
        (MAX_CELLS, "pixels or cells in a frame"),
        (MAX_FOOTPRINT, "cells in a signature"),
    ]
    parts += [
        "## Limits",
        "Input past one of these is refused, with a message that names it.",
        "\n".join(["| At most | Of |", "|---|---|", *(f"| {most:,} | {what} |" for most, what in bounds)]),
    ]
    return "\n\n".join(parts) + "\n"


class _Generator(GenerateJsonSchema):
    ignored_warning_kinds = {"non-serializable-default", "skipped-choice"}

    def model_schema(self, schema: Any) -> Any:
        made = super().model_schema(schema)
        for name, meaning in meanings_of(schema["cls"]).items():
            made.get("properties", {}).get(name, {})["description"] = meaning
        return made

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _ref(name: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{name}"}


def _loosened(node: Any, drawn: bool) -> Any:
    """As files are written: ids may look like numbers, one value may stand for a list, and entities draw values."""
    if isinstance(node, list):
        return [_loosened(each, drawn) for each in node]
    if not isinstance(node, dict):
        return node
    about = {"description": node["description"]} if "description" in node else {}
    node = {key: _loosened(value, drawn) for key, value in node.items() if key not in ("default", "description")}
    kind, others = node.get("type"), []
    if kind == "array":
        items = node["prefixItems"][0] if "prefixItems" in node else node.get("items", {})
        others += [items] if "prefixItems" not in node or '"number"' in json.dumps(items) else []
    others += (
        [_ref("LatLon")] if kind == "array" and node.get("minItems") == 2 and '"number"' in json.dumps(items) else []
    )
    others += [{"type": "number"}] if kind == "string" and "enum" not in node and "const" not in node else []
    others += [_ref("PerAxisDistribution")] if drawn and kind in ("number", "array") else []
    return {**about, **({"anyOf": [node, *others]} if others else node)}


def schema(top: Any) -> dict[str, Any]:
    """It checks keys and types. Any key may be inherited or removed by null, so none is required."""
    families = {
        "Motion": MOTIONS,
        "LinearMotion": LINEAR_MOTIONS,
        "Sensor": SENSORS,
        "Noise": NOISES,
        "Placement": PLACEMENTS,
        "Architecture": ARCHITECTURES,
        "Strategy": FILTERS,
    }
    targets = (*_TARGETS, *_PLATFORMS)
    models = [
        top,
        *((*targets, *(model for family in families.values() for model in family.values())) if top is Scenario else ()),
    ]
    found = models_json_schema([(model, "validation") for model in models], schema_generator=_Generator)[1]["$defs"]
    entities = {
        model.__name__
        for model in (*targets, Manoeuvre, Transmitter, *SENSORS.values(), *NOISES.values(), *MOTIONS.values())
    }
    kinds = {}
    for name, each in found.items():
        keys = {
            key: _loosened(value, name in entities)
            for key, value in each.get("properties", {}).items()
            if key != "state_layout" and (key != "prior" or name == "Scenario")
        }
        keys = {
            key: {"description": value.pop("description", ""), "anyOf": [value, {"type": "null"}]}
            for key, value in keys.items()
        }
        kinds[name] = {"type": "object", "properties": keys, "additionalProperties": False}
    if top is Scenario:
        _join_families(kinds, families, targets)
    for name in kinds.keys() & {"PerAxisDistribution", "Scalar", "Intensity", "ListedLink", "Values"}:
        del kinds[name]["type"]  # they have short forms that are not maps
    kinds.pop("StateLayout", None)
    main = kinds.pop(top.__name__)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **main, "$defs": dict(sorted(kinds.items()))}


def _join_families(kinds: dict[str, Any], families: dict[str, Any], targets: tuple[Any, ...]) -> None:
    group = {"count": {"type": ["integer", "null"]}, "placement": {"anyOf": [_ref("Placement"), {"type": "null"}]}}
    for model in (*targets, Transmitter, *SENSORS.values()):
        kinds[model.__name__]["properties"].update(group)
    for name, members in (("Target", _TARGETS), ("Platform", _PLATFORMS)):
        kinds[name] = {"anyOf": [*(_ref(model.__name__) for model in members), {"type": "null"}]}
    common = kinds["Strategy"]["properties"]
    for family, members in families.items():
        key = "filter" if family == "Strategy" else "type"
        for name, model in members.items():
            own = kinds[model.__name__]["properties"]
            own.update({**(common if family == "Strategy" else {}), key: {"const": name}})
        plug_in = {"type": "object", "properties": {key: {"type": "string", "pattern": ":"}}, "required": [key]}
        kinds[family] = {
            "anyOf": [*(_ref(model.__name__) for model in members.values()), plug_in, {"enum": [*members, None]}]
        }
    for name in ("Transmitter", "Relay"):
        kinds[name]["type"] = ["object", "null"]
    del kinds["Filter"], kinds["Prior"]["properties"]["region"]
    kinds["Scenario"]["properties"].update(
        extends={"type": "string"}, defaults={"type": "object", "additionalProperties": _ref("Sensor")}
    )


def generated() -> dict[str, str]:
    schemas = {
        f"{name}.schema.json": json.dumps(schema(model), indent=1, ensure_ascii=False) + "\n"
        for name, model in (("scenario", Scenario), ("study", StudySettings))
    }
    return {"reference.md": reference(), **schemas}


if __name__ == "__main__":
    for file, content in generated().items():
        (DOCS / file).write_text(content, encoding="utf-8")
