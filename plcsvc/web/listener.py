"""The web server's socket and TLS. They are ready before the scan starts; aiohttp loads after."""

import asyncio
import logging
import ssl

from plcsvc.config.web import WebSettings
from plcsvc.core.errors import BadInput
from plcsvc.files.document import Document
from plcsvc.host.listen import listening
from plcsvc.security.authenticator import Authenticator
from plcsvc.security.setup import Credentials, default_role
from plcsvc.service.plc import Plc

log = logging.getLogger(__name__)


class Listener:
    def __init__(self, document: Document, settings: WebSettings, is_demo: bool) -> None:
        self._document, self._settings, self._is_demo = document, settings, is_demo
        self._tls = tls_context(document, settings)
        self._remedy = f"change web.listen in {document.path}"

    def listen(self) -> None:
        self._socket = listening(self._settings.url, self._remedy)

    async def serve(
        self, plc: Plc, authenticator: Authenticator, credentials: dict[str, Credentials]
    ) -> None:
        from plcsvc.web.app import serve
        from plcsvc.web.graphics.library import Graphics
        from plcsvc.web.site import Site

        if self._socket.fileno() < 0:  # An earlier run of this task has closed it.
            self.listen()
        settings = self._settings
        by_default = default_role(settings.url, settings.insecure)
        authenticator = authenticator.another(settings.anonymous, by_default)
        graphics = Graphics(self._document, settings.graphics)
        # A drawing is no reason to leave a plant without control.
        for problem in await asyncio.to_thread(graphics.problems, plc.declared):
            log.warning("%s", problem)
        site = Site(settings, plc, authenticator, credentials, graphics, self._is_demo)
        await serve(site, self._socket, self._tls)


def tls_context(document: Document, settings: WebSettings) -> ssl.SSLContext | None:
    if not (settings.certificate and settings.private_key):
        return None
    files = document.resolve(settings.certificate), document.resolve(settings.private_key)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(*files, password="")
    except (OSError, ValueError) as error:
        why = "they do not fit" if isinstance(error, ssl.SSLError) else error.args[-1]
        remedy = "give a certificate and its key as plain PEM, with no passphrase"
        problem = f"{files[0]} and {files[1]} cannot be used ({why}); {remedy}"
        raise BadInput(document.blame("web.certificate", problem)) from None
    return context
