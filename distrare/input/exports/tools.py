"""What is known of each tool's columns."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from distrare.model.units import Unit


class Tool(NamedTuple):
    name: str
    times: Mapping[str, Unit] = {}
    """The columns of lengths of time, with their units. The first is the default."""
    moment: str | None = None
    labels: tuple[str, ...] = ()
    """The columns that tell kinds of request apart."""
    outcome: tuple[str, re.Pattern[str]] | None = None
    """A column, and what it holds for a request that failed."""
    metric: str | None = None
    """The column that says what each row measures."""


def _in_ms(columns: str) -> dict[str, Unit]:
    return dict.fromkeys(columns.split(), "ms")


_HTTP_FAILURE = ("status", re.compile(r"5\d\d|499|0|-1"))

K6_METRIC = "http_req_duration"
K6_TIMES = re.compile(
    r"http_req_(?:duration|blocked|connecting|tls_handshaking|sending|waiting|receiving)"
    r"|(?:iteration|group|grpc_req|ws_session)_duration|ws_connecting|ws_ping"
)
"""Its own metrics that are in milliseconds."""
K6_CSV = Tool(
    "k6's CSV", _in_ms("metric_value"), "timestamp", ("name", "scenario"), _HTTP_FAILURE, "metric_name"
)
K6_JSON = K6_CSV._replace(name="k6's JSON")

JMETER_CSV = Tool(
    "JMeter's CSV",
    _in_ms("elapsed Latency Connect"),
    "timeStamp",
    ("label",),
    ("success", re.compile("(?i)false")),
)
JMETER_XML = JMETER_CSV._replace(name="JMeter's XML")
JMETER_FIELDS = {
    "timeStamp": "ts",
    "elapsed": "t",
    "label": "lb",
    "responseCode": "rc",
    "responseMessage": "rm",
    "threadName": "tn",
    "dataType": "dt",
    "success": "s",
    "Latency": "lt",
    "Connect": "ct",
}
"""The headings of its CSV, with the attributes of its XML. The first eight are in the order of the CSV."""

APACHE_BENCH = Tool("ApacheBench's table", _in_ms("ttime dtime ctime wait"), "seconds")
GATLING = Tool("Gatling's log", _in_ms("elapsed"), "start", ("name",), ("status", re.compile("KO")))
HAPROXY_HTTP = Tool("HAProxy's HTTP log", _in_ms("Ta Tr TR Tw Tc"), "date", ("backend",), _HTTP_FAILURE)
HAPROXY_TCP = Tool("HAProxy's TCP log", _in_ms("Tt Tw Tc"), "date", ("backend",))
NGINX_TIMES = [
    "request_time",
    "rt",
    "upstream_response_time",
    "urt",
    "upstream_header_time",
    "uht",
    "upstream_connect_time",
    "uct",
]
NGINX = Tool("nginx's log", dict.fromkeys(NGINX_TIMES, "s"), "time_local", ("path",), _HTTP_FAILURE)
JSON = Tool("JSON")
KEY_VALUE = Tool("a key=value log")
