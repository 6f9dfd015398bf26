"""One HTTP request, repeated while the fault may pass. Every download goes through it."""

import logging
import os
import ssl
from collections.abc import Callable, Iterator, Mapping
from itertools import count
from pathlib import Path
from time import sleep
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ewnn._version import __version__

_SECONDS_TO_CONNECT = 4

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
        except requests.RequestException as error:  # its text may hold a key, so it is not shown
            _raise_if_lasting(error)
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

    class SystemCertificates(requests.adapters.HTTPAdapter):
        def build_connection_pool_key_attributes(
            self, request: Any, verify: Any, cert: Any = None
        ) -> Any:
            host, pool = super().build_connection_pool_key_attributes(request, verify, cert)
            context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            if isinstance(verify, str):
                _load_bundle(context, verify)
            return host, {**pool, "ssl_context": context}

    session = requests.Session()
    session.headers["User-Agent"] = f"ewnn/{__version__}"
    session.mount("https://", SystemCertificates())
    return session


def _load_bundle(context: ssl.SSLContext, bundle: str) -> None:
    try:
        context.load_verify_locations(**{"capath" if Path(bundle).is_dir() else "cafile": bundle})
    except OSError:
        variable = "REQUESTS_CA_BUNDLE" if os.getenv("REQUESTS_CA_BUNDLE") else "CURL_CA_BUNDLE"
        raise DownloadError(
            f"{variable} names {bundle}, which is not a readable file of certificates in PEM "
            f"format (correct {variable}, or unset it to use the system's certificates)"
        ) from None


def _raise_if_lasting(error: Exception) -> None:
    """Another attempt mends neither a certificate nor an address."""
    if any(isinstance(cause, ssl.SSLCertVerificationError) for cause in _causes(error)):
        raise DownloadError(
            "the server's certificate could not be verified (if your institution inspects web "
            "traffic, set REQUESTS_CA_BUNDLE to its file of certificates)"
        ) from None
    if isinstance(error, ValueError):
        raise DownloadError("that is not a web address") from None


def _causes(error: BaseException | None) -> Iterator[object]:
    while error is not None:
        yield from (error, *error.args)
        error = error.__cause__ or error.__context__


def _retry_after(answer: Any) -> float:
    """The header gives either seconds or a date."""
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    try:
        return Retry().parse_retry_after(answer.headers.get("Retry-After", ""))
    except (InvalidHeader, ValueError, OverflowError):
        return 0.0
