"""The real and synthetic networks that the topohub package carries."""

import json
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path

from testbed.errors import InputError, did_you_mean
from testbed.network.draft import Draft
from testbed.network.geography import FIBRE_KM_PER_MS, fibre_delay_ms, is_place
from testbed.network.model import Node


@cache
def library_files() -> dict[str, Path]:
    """Each network's file by its name, such as `topozoo/Abilene`, in order of name."""
    root = Path(str(files("topohub"))) / "data"
    found = {path.relative_to(root).as_posix()[:-5]: path for path in root.rglob("*.json")}
    return dict(sorted(found.items()))


@lru_cache(maxsize=8)
def library_draft(name: str) -> Draft:
    """The named network. The draft is shared between callers, who must leave it unchanged."""
    known = library_files()
    if name not in known:
        bare = [key for key in known if key.casefold().endswith("/" + name.casefold())]
        hint = f'; did you mean "{bare[-1]}"?' if bare else did_you_mean(name, known)
        hint = hint or "; `testbed topology --list` shows the names"
        raise InputError(f'there is no network "{name}" in the library{hint}')
    data = json.loads(known[name].read_bytes())
    on_globe = not name.startswith("gabriel/") and all(
        is_place(*reversed(node["pos"])) for node in data["nodes"]
    )
    draft = Draft()
    for node in data["nodes"]:
        key, (x, y) = str(node["id"]), node["pos"]
        where = {"longitude": x, "latitude": y} if on_globe else {"x": x, "y": y}
        draft.add_node(key, Node(node.get("name") or key, role=node.get("type"), **where))
    for link in data["edges"]:
        values = {"delay_ms": fibre_delay_ms(link["dist"])}
        draft.add_link(str(link["source"]), str(link["target"]), values)
    draft.note(f"delay derived from each link's length, at {FIBRE_KM_PER_MS:g} km per ms")
    return draft
