"""A folder of saved shards, and the manifest that names them."""

import json
from pathlib import Path

from ...core.errors import SketchFormatError
from ...core.storage import format as saved_format
from ...core.storage.files import replacing, storage_errors
from ...graphs.sharding import format as shard_format
from ...graphs.sharding.shard import ConnectivityShard

MANIFEST = "shards.json"

# A reader of version 1 would take the key of another shard's text label for a label that collides.
_PLAIN_VERSION, _TEXT_VERSION = 1, 2


def save_shard(shard: ConnectivityShard, path: Path, events: int) -> bool:
    """Write one shard, and tell whether it has text labels."""
    saved = shard_format.to_saved(shard, events)
    with replacing(path) as file:
        saved_format.write(saved, file)
    return "label_text" in saved.arrays


def load_shard(path: Path) -> ConnectivityShard:
    """Read one shard."""
    try:
        with storage_errors("read", path), open(path, "rb") as file:
            return shard_format.from_saved(saved_format.read(file))
    except SketchFormatError as error:
        raise SketchFormatError(f"{path}: {error}") from None


def write_manifest(folder: Path, names: list[str], *, has_text: bool) -> None:
    """Make some files the folder's shards, in one step."""
    manifest = {"version": _TEXT_VERSION if has_text else _PLAIN_VERSION, "files": names}
    with replacing(folder / MANIFEST) as file:
        file.write(json.dumps(manifest).encode())


def shard_files(folder: Path) -> list[Path]:
    """Return the files that a folder's manifest names, in order of shard."""
    path = folder / MANIFEST
    with storage_errors("read", path):
        text = path.read_bytes()
    try:
        manifest = json.loads(text)
        is_newer, names = manifest["version"] > _TEXT_VERSION, list(manifest["files"])
        is_sound = bool(names) and all(Path(n).name == n and n.endswith(".shard") for n in names)
    except (ValueError, KeyError, TypeError):
        is_newer = is_sound = False
    if is_newer:
        raise SketchFormatError(f"{path}: it is from a newer release; upgrade streamsketch")
    if not is_sound:
        raise SketchFormatError(f"{path}: the list of shards is damaged")
    return [folder / name for name in names]
