"""`run.json`: what was fitted, to what, and with which software."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcgsm.base.errors import InputError
from hpcgsm.config.load import PATH_KEYS
from hpcgsm.config.schema import DEFAULT_THRESHOLD
from hpcgsm.store import seals
from hpcgsm.store.files import write_json
from hpcgsm.store.formats import FORMAT_VERSION, migrated
from hpcgsm.store.names import MANIFEST
from hpcgsm.store.settings import Settings, with_defaults, without_defaults


@dataclass(frozen=True)
class Manifest:
    config: Settings
    """Every setting, with the defaults that depend on the data filled in."""
    identity: Settings
    """The settings that decide the draws, as they were given, and under `digest` those of the data."""
    versions: dict[str, str]
    earlier_versions: list[dict[str, str]]
    started_by_job: str | None
    sampler_options: dict[str, Any] | None
    """Those with which it was last sampled. None for the likelihood estimators, and in format 1."""
    is_sealed: bool
    """Whether the run's files carry checksums. In format 1 only its checkpoints and draws do."""


def _checksum(config: Settings, identity: Settings) -> str:
    """Of all that an answer or a resumed fit depends on. No path is part of that."""
    placeless = {
        name: {key: own for key, own in keys.items() if (name, key) not in PATH_KEYS or isinstance(own, int)}
        for name, keys in config.items()
    }
    return seals.checksum_of([without_defaults(placeless), without_defaults(identity)])


def _disagrees_with_itself(config: Settings, identity: Settings) -> bool:
    """The only check that format 1 allows: it has each chosen setting twice, and the radius too."""
    chosen = without_defaults(identity)
    pairs = [
        (own, config[name].get(key))
        for name in chosen.keys() - {"digest"}
        for key, own in chosen[name].items()
        if own != "a file" and not (name == "fixed" and isinstance(config[name].get(key), list))
    ]
    if "radius" in config["fixed"]:
        pairs.append((config["fixed"]["radius"], config["model"]["radius"]))
    if "threshold" not in chosen.get("data", {}) and config["data"]["threshold"] not in (DEFAULT_THRESHOLD, "none"):
        return True
    return any(first != second for first, second in pairs)


def _parse(content: dict[str, Any], path: Path) -> Manifest:
    version = content["format_version"]
    current = migrated("manifest", content, version, path)
    config, is_sealed = with_defaults(current["config"]), version > 1
    if is_sealed and content[seals.KEY] != _checksum(content["config"], content["identity"]):
        raise ValueError("its settings do not match their checksum")
    if not is_sealed and _disagrees_with_itself(config, current["identity"]):
        raise ValueError("its two records of the settings disagree")
    records = {key: current[key] for key in ("versions", "earlier_versions", "started_by_job", "sampler_options")}
    return Manifest(config=config, identity=with_defaults(current["identity"]), is_sealed=is_sealed, **records)


def read_manifest(directory: Path) -> Manifest:
    path = directory / MANIFEST
    try:
        return _parse(json.loads(path.read_text()), path)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{directory} is not a run directory: it has no {MANIFEST}.") from None
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is damaged, or is not a run's: {reason}. Restore it, or fit again with --restart."
        ) from None


def write_manifest(
    directory: Path,
    config: Settings,
    identity: Settings,
    versions: dict[str, str],
    job: str | None,
    sampler_options: dict[str, Any] | None,
) -> None:
    """A run that is resumed keeps a record of all the software that made its draws, and of the job that started it."""
    earlier: list[dict[str, str]] = []
    if (directory / MANIFEST).exists():
        before = read_manifest(directory)
        earlier = [own for own in [*before.earlier_versions, before.versions] if own != versions]
        job = before.started_by_job
    content = {
        "format_version": FORMAT_VERSION,
        "config": config,
        "identity": identity,
        "versions": versions,
        "earlier_versions": earlier,
        "started_by_job": job,
        "sampler_options": sampler_options,
        seals.KEY: _checksum(config, identity),
    }
    write_json(directory / MANIFEST, content)
