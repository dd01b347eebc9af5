import atexit
from pathlib import Path
from typing import Annotated

import typer

from plcsvc.cli.shell import (
    Insecure,
    Level,
    Listen,
    LogLevel,
    OnTrial,
    PlcArgument,
    SpeedOption,
    StateDir,
    Supervised,
)
from plcsvc.core.errors import BadInput, quote, suggest

_NO_LOGIN = {"security": "none", "user": None, "password_env": None, "password_file": None}


def run(
    file: PlcArgument,
    endpoint: Listen = None,
    web: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT|off", help="Serve the page here, whatever the file says."),
    ] = None,
    insecure: Insecure = False,
    device: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=URL", help="Reach a device here, whatever the file says."),
    ] = None,
    state_dir: StateDir = None,
    cold: Annotated[
        bool,
        typer.Option("--cold", help="Forget the retained state, and start from the file alone."),
    ] = False,
    trust_backup: Annotated[
        bool,
        typer.Option("--trust-backup", help="After a restore, resume in the backup's modes."),
    ] = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Reload when the file, or a file it names, changes.")
    ] = False,
    alive_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep making this file while the scan runs, for probes."),
    ] = None,
    speed: SpeedOption = None,
    on_trial: OnTrial = False,
    log_level: Level = LogLevel.INFO,
    supervised: Supervised = False,
) -> None:
    """Run the controller service."""
    from plcsvc.host.keeper import start_keeper_if_needed

    if not supervised:
        start_keeper_if_needed()

    from plcsvc.host.collector import collector_paused
    from plcsvc.service.scan_child import ScanChild

    # The scan process loads its code while this one loads its own, and reads the file.
    atexit.register((child := ScanChild(file)).kill)

    with collector_paused():
        from plcsvc.config.build import load_plc, load_settings
        from plcsvc.config.plc import read_plc
        from plcsvc.files.document import Document
        from plcsvc.host import users_code
        from plcsvc.host.logs import start_logging
        from plcsvc.host.stopping import run_until_stopped
        from plcsvc.security.settings import serve_at, without_security
        from plcsvc.service.file_watch import FileWatch
        from plcsvc.service.main import serve
        from plcsvc.web.listener import Listener

    def read_file() -> Document:
        document = serve_at(Document.read(file), "opcua", endpoint, insecure)
        if supervised or web == "off":
            # A demo keeps its drawings, but neither the file's certificate nor its other limits.
            page = read_plc(document).web if web and web != "off" else None
            document = document.without("web")
            if page:
                document = document.override("web", "graphics", value=page.graphics)
        if web and web != "off":
            document = document.override("web", "listen", value=web)
        if insecure and document.has("web"):
            document = document.override("web", "insecure", value=True)
        if supervised:
            document = without_security(document, "opcua")
        if on_trial:
            document = document.override("history", "enabled", value=False)
        if speed:
            document = document.override("plc", "speed", value=speed)
        if state_dir:
            document = document.override("plc", "state_dir", value=str(state_dir.resolve()))
        known = read_plc(document).device if device else {}
        for name, _, url in (option.partition("=") for option in device or ()):
            if name not in known:
                remedy = suggest(name, known)
                raise BadInput(
                    f"--device takes NAME=URL, and {file} has no {quote(name)}; {remedy}"
                )
            document = document.override("device", name, "endpoint", value=url)
            for key, value in _NO_LOGIN.items() if supervised and url.startswith("opc.tcp") else ():
                document = document.override("device", name, key, value=value)
        return document

    users_code.record()
    file_watch = FileWatch(file, read_file) if watch else None
    read = file_watch.read if file_watch else read_file
    with collector_paused():
        settings = load_settings(document := read())
        if cold:  # The scan process will prove the file too, but the state is gone by then.
            load_plc(document)
    # Only the watch needs the file's table from here on, and a large table takes megabytes.
    document = Document(document.path, document.table if watch else {})
    start_logging(log_level)
    page = Listener(document, settings.web, supervised) if settings.web else None
    service = serve(
        document, settings, read, cold, on_trial, page, child, file_watch, alive_file, trust_backup
    )
    run_until_stopped(service, supervised, reloads=True)
