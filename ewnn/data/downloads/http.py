"""One HTTP request, repeated while the fault may pass. Every download goes through it.

urllib3's Retry cannot serve: it sees no answer's body, which is where downloads break off and
where the World Bank fails, and it logs addresses with their keys.
"""

import logging
import ssl
from collections.abc import Callable, Mapping
from itertools import count
from time import sleep
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ewnn._version import __version__

_SECONDS_TO_CONNECT = 4
_UNTRUSTED = (
    "the server's certificate could not be verified (if your institution inspects web traffic, "
    "REQUESTS_CA_BUNDLE must name its certificates, in a readable file of PEM format)"
)

_log = logging.getLogger("ewnn")


class Patience(NamedTuple):
    """How long a request may take, in seconds."""

    waits: tuple[float, ...] = (1, 4, 15)  # before each new attempt
    longest_pause: float = 300  # that a server may ask for in Retry-After
    silence: float = 120  # between bytes


USUAL_PATIENCE = Patience()


class DownloadError(Exception):
    """What went wrong, as a clause. `answer` is the server's refusal, if it sent one."""

    def __init__(self, cause: str, answer: Any = None) -> None:
        super().__init__(cause)
        self.answer = answer


def get(
    address: str,
    params: Mapping[str, Any] | None = None,
    *,
    patience: Patience = USUAL_PATIENCE,
    flaw: Callable[[Any], str | None] = lambda answer: None,
) -> Any:
    """The server's whole answer, as a `requests.Response`.

    A broken connection and the statuses 408, 429 and 5xx are tried again. So is any answer for
    which `flaw` names a fault that this server is known to recover from.
    """
    import requests
    from urllib3.exceptions import MaxRetryError, ReadTimeoutError

    timeout = (_SECONDS_TO_CONNECT, patience.silence)
    for attempt in count():
        try:
            with _session() as session:
                answer = session.get(address, params=params, timeout=timeout)
        except ValueError:
            raise DownloadError("that is not a web address") from None
        except OSError as error:  # its text may hold a key, so it is not shown
            of_requests = isinstance(error, requests.RequestException)
            if isinstance(error, requests.exceptions.SSLError) or not of_requests:
                raise DownloadError(_UNTRUSTED) from None
            failure, asked = DownloadError("the connection failed"), 0.0
            unreachable = any(isinstance(c, MaxRetryError | ReadTimeoutError) for c in error.args)
            if unreachable and attempt:  # a machine without a network is not kept waiting
                raise failure from None
        else:
            fault, status = flaw(answer), answer.status_code
            if answer.ok and not fault:
                return answer
            failure = DownloadError(fault or f"the server answered {status}", answer)
            if not fault and status < 500 and status not in (408, 429):
                raise failure
            asked = _retry_after(answer)
        if asked > patience.longest_pause:
            pause = f"{asked / 60:,.0f} minutes" if asked >= 120 else f"{asked:.0f} seconds"
            raise DownloadError(f"{failure} and asks for a pause of {pause}", failure.answer)
        if attempt == len(patience.waits):
            raise failure
        wait = max(asked, patience.waits[attempt])
        _log.info("%s: %s. Trying again in %.0f s.", urlsplit(address).hostname, failure, wait)
        sleep(wait)


def _session() -> Any:
    """A session that trusts the system's certificates, where institutions keep their own."""
    import requests
    import truststore

    # truststore.inject_into_ssl would change TLS for the whole of a user's program.
    class SystemCertificates(requests.adapters.HTTPAdapter):
        def build_connection_pool_key_attributes(self, *request: Any) -> Any:
            host, pool = super().build_connection_pool_key_attributes(*request)
            return host, {**pool, "ssl_context": truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}

    session = requests.Session()
    session.headers["User-Agent"] = f"ewnn/{__version__}"
    session.mount("https://", SystemCertificates())
    return session


def _retry_after(answer: Any) -> float:
    """The header gives either seconds or a date."""
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    try:
        return Retry().parse_retry_after(answer.headers.get("Retry-After", ""))
    except (InvalidHeader, ValueError, OverflowError):
        return 0.0
