"""The address of a Tiled server, and whether it answers."""

import os
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import parse_qs, urlsplit

from ...errors import CatalogError, InputError

_PROBE_TIMEOUT_S = 3.0


class Unreachable(CatalogError):
    """A server that cannot be used now, and may be back later."""


@dataclass(frozen=True)
class Server:
    """A Tiled server's address and key. `url` never holds the key, so it may be shown."""

    url: str
    api_key: str | None = field(repr=False)

    @classmethod
    def parse(cls, location: str) -> Self:
        try:
            parts = urlsplit(location.strip())
            host, _ = parts.hostname, parts.port
        except ValueError:
            host = None
        if not host or parts.username or parts.password:
            raise InputError(
                "a catalog's URL is like http://127.0.0.1:8000, with its key in TILED_API_KEY"
            )
        key = parse_qs(parts.query).get("api_key", [os.environ.get("TILED_API_KEY")])[0]
        return cls(f"{parts.scheme.lower()}://{parts.netloc}{parts.path.rstrip('/')}", key)

    def probe(self) -> None:
        """Raise if the server cannot be used. Tiled's own client would try for half a minute."""
        # The library of Tiled's own client, so that both trust the same certificates and proxies.
        from tiled.client.context import httpx

        # Tiled's client takes the address of a server, of its API or of a node. Only the last
        # checks the key.
        root = self.url.removesuffix("/v1").removesuffix("/api")
        node = f"{self.url}/" if "/metadata" in self.url else f"{root}/api/v1/metadata/"
        headers = {"Authorization": f"Apikey {self.api_key}"} if self.api_key else {}
        try:
            status = httpx.get(
                node, headers=headers, timeout=_PROBE_TIMEOUT_S, follow_redirects=True
            ).status_code
        except (httpx.HTTPError, UnicodeError) as error:
            if "certificate" in str(error).lower():
                raise Unreachable(
                    f"{self.url} has a certificate that this computer does not trust (add its "
                    "authority to the system's, or name it in SSL_CERT_FILE)"
                ) from None
            raise Unreachable(f"{self.url} does not answer ({type(error).__name__})") from None
        if status in (401, 403):
            raise InputError(f"{self.url} refuses the key: set TILED_API_KEY to its API key")
        if status >= 500:
            raise Unreachable(f"{self.url} answers with error {status}")
        if status >= 400:
            raise InputError(f"{self.url} is no Tiled catalog (it answers {status})")
