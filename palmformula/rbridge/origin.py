"""Where this copy came from, so that R can tell whether it is of the same commit."""

import importlib.metadata
import json
from pathlib import Path


def installed_revisions() -> list[str]:
    """The commit, and the revision that was asked for, if pip or uv installed this from git."""
    folder = str(Path(__file__).parents[2])
    for distribution in importlib.metadata.distributions(name="palmformula", path=[folder]):
        git = json.loads(distribution.read_text("direct_url.json") or "{}").get("vcs_info", {})
        return [git[key] for key in ("commit_id", "requested_revision") if key in git]
    return []
