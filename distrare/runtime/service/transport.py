"""Ray's Jobs client, with time limits and with errors that name the fix."""

import io
import logging
import re
from typing import Any
from urllib.parse import urlsplit

import requests
from ray.exceptions import AuthenticationError
from ray.job_submission import JobSubmissionClient
from requests.utils import get_environ_proxies, select_proxy

from distrare.errors import DistrareError, InputError
from distrare.runtime.cluster.releases import require_supported
from distrare.runtime.cluster.tokens import TOKEN_FIX, users_token
from distrare.runtime.process import environment
from distrare.runtime.service.route import session_for

_TIMEOUTS = (5, 120)
"""Seconds to connect, and to be answered."""

_GREETING_TIMEOUTS = (5, 15)

_UPLOAD_TIMEOUTS = (120, 120)
"""Requests applies the first to each write as well."""


class Unreachable(DistrareError):
    """The cluster did not answer. It may do so later."""


class LostFile(Unreachable):
    """The cluster answers, but the node that has the file does not."""


class UnknownJob(InputError):
    """The cluster has no job of that id."""


class Transport(JobSubmissionClient):
    def __init__(self, url: str) -> None:
        self.url = _checked(url)
        self._headers: dict[str, Any] = {}  # Until Ray's client has set them.
        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        logging.getLogger("ray._private.runtime_env.packaging").setLevel(logging.ERROR)
        token = users_token()
        # Ray prefers its environment variables to the address that it is given.
        with environment({"RAY_API_SERVER_ADDRESS": self.url}):
            try:
                super().__init__(self.url, headers={"authorization": f"Bearer {token}"} if token else None)
            except AuthenticationError as error:
                raise DistrareError(
                    f"There is no token for the cluster at {self.url}: {TOKEN_FIX}."
                ) from error
            except (RuntimeError, ValueError, KeyError, TypeError, requests.RequestException) as error:
                raise Unreachable(self._not_ray()) from error

    def require_supported_release(self) -> None:
        """The Jobs API is plain HTTP, so this machine's release need not be the cluster's."""
        theirs = self._do_request("GET", "/api/version").json().get("ray_version")
        require_supported(
            str(theirs), f"The cluster at {self.url}", "on every node, or use the image in deploy/"
        )

    def read_log_file(self, node_id: str, name: str, seconds: int) -> bytes | None:
        """A file under a node's log directory; None if there is none."""
        query = {"node_id": node_id, "filename": name, "lines": "-1", "timeout": str(seconds)}
        response = self._do_request("GET", "/api/v0/logs/file", params=query)
        if response.ok:
            return bytes(response.content)
        if re.search("not found|Could not find", response.text):
            return None
        raise LostFile(
            f"The cluster at {self.url} cannot read {name} ({' '.join(response.text.split())[:200]})."
        )

    def _do_request(
        self,
        method: str,
        endpoint: str,
        *,
        data: bytes | None = None,
        json_data: dict[str, Any] | None = None,
        **options: Any,
    ) -> Any:
        """Every call of Ray's client comes through here."""
        timeouts = _GREETING_TIMEOUTS if endpoint == "/api/version" else _TIMEOUTS
        try:
            with session_for(self.url, self._has_token()) as session:
                response = session.request(
                    method,
                    self.url + endpoint,
                    # A file is written in small blocks, so an upload may take any time while it moves.
                    data=io.BytesIO(data) if data else None,
                    json=json_data,
                    headers=self._headers,
                    timeout=_UPLOAD_TIMEOUTS if data else timeouts,
                    **options,
                )
        except requests.exceptions.SSLError as error:
            raise DistrareError(
                f"There is no trusted TLS connection to {self.url}: use http:// if it has no TLS, "
                "or name its certificate authority in REQUESTS_CA_BUNDLE."
            ) from error
        except requests.RequestException as error:
            broken = f"The upload to {self.url} broke off: check the connection, and submit the job again."
            raise Unreachable(broken if data else self._not_ray()) from error
        if response.status_code in (401, 403):
            raise DistrareError(f"The cluster at {self.url} refused the token: {TOKEN_FIX}.")
        return response

    def _has_token(self) -> bool:
        return any(name.lower() == "authorization" for name in self._headers)

    def _not_ray(self) -> str:
        proxy = select_proxy(self.url, get_environ_proxies(self.url))
        passed_by = proxy and self.url.startswith("http://") and self._has_token()
        return (
            f"No Ray cluster answers at {self.url}: give --ray the URL of its dashboard (port 8265 "
            "by default), and check that the cluster and any tunnel to it are up."
        ) + " No proxy was used, since over http:// it could read the token." * bool(passed_by)


def _checked(url: str) -> str:
    full = url if "://" in url else f"http://{url}"
    try:
        parts = urlsplit(full)
        good = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        good = False
    if not good or url in ("local", "auto"):
        raise InputError(
            f"--ray must be the URL of a Ray dashboard, such as http://127.0.0.1:8265, not {url!r}."
        )
    return full.rstrip("/")
