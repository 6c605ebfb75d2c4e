"""The way to a dashboard, on which nobody else gets to read the token or to replace it."""

import ipaddress
from urllib.parse import urlsplit

import requests
from requests.utils import get_netrc_auth


def session_for(url: str, with_token: bool) -> requests.Session:
    """Left to itself, Requests would apply the proxies and `.netrc` again after each redirect."""
    session = requests.Session()
    usual = session.merge_environment_settings(url, {}, None, True, None)
    session.trust_env, session.verify = False, usual["verify"]
    if not with_token:
        session.auth = get_netrc_auth(url)
    # Under TLS, a proxy only passes on bytes that it cannot read.
    if not _is_this_machine(url) and (url.startswith("https://") or not with_token):
        session.proxies = dict(usual["proxies"])
    return session


def _is_this_machine(url: str) -> bool:
    host = (urlsplit(url).hostname or "").rstrip(".")
    try:
        address = ipaddress.ip_address(host.removeprefix("::ffff:"))
    except ValueError:
        return host.rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified
