"""The token that a Ray cluster demands. The oldest releases look for one only if RAY_AUTH_MODE is `token`."""

import os
from pathlib import Path

TOKEN_FIX = (
    "put the cluster's token in RAY_AUTH_TOKEN, or in the file RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token "
    "(for a cluster without tokens, set RAY_AUTH_MODE=disabled)"
)


def users_token() -> str | None:
    """From the first of Ray's three places that is set, unless RAY_AUTH_MODE asks for something else."""
    if os.environ.get("RAY_AUTH_MODE", "token").lower() != "token":
        return None
    if token := os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return token
    path = os.environ.get("RAY_AUTH_TOKEN_PATH") or os.path.expanduser("~/.ray/auth_token")
    try:
        return Path(path).read_text(encoding="ascii").strip() or None
    except (OSError, ValueError):
        return None
