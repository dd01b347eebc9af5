from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plcsvc.cli.shell import DEFAULT_URL
from plcsvc.core.errors import BadInput, Failure

if TYPE_CHECKING:
    from plcsvc.security.settings import ServerSettings


def demo(
    name: Annotated[
        str,
        typer.Argument(
            metavar="[NAME]", help="A shipped demo, or a folder with plc.toml and plant.toml."
        ),
    ] = "cstr",
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="N", help="The controller's port.")
    ] = None,
    plant_port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="N", help="The emulator's port.")
    ] = None,
    web_port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="N", help="The page's port.")
    ] = None,
) -> None:
    """Run an emulated plant and its controller, with live values. Ctrl-C stops both."""
    from plcsvc.files.demos import demo_folder, demo_names
    from plcsvc.host.stopping import run_until_stopped

    own = "/" in name or (name not in demo_names() and Path(name).is_dir())
    run_until_stopped(_demo(Path(name) if own else demo_folder(name), port, plant_port, web_port))


async def _demo(
    folder: Path, port: int | None, plant_port: int | None, web_port: int | None
) -> None:
    import sys
    from tempfile import TemporaryDirectory

    from plcsvc.config.build import load_plc
    from plcsvc.drivers.catalogue import emulated_devices
    from plcsvc.drivers.emulator import load_plant
    from plcsvc.files.document import Document
    from plcsvc.host.child import Child
    from plcsvc.host.listen import require_free
    from plcsvc.host.stopping import first_to_end

    plc_file, plant_file = folder / "plc.toml", folder / "plant.toml"
    settings, engine = load_plc(Document.read(plc_file))
    plant = load_plant(Document.read(plant_file), only_checking=True)
    url, plant_url = _endpoint(settings.opcua, port), _endpoint(plant.serving, plant_port)
    if url == plant_url:
        raise BadInput("the controller and the emulator need a port each; give --port another")
    require_free(url, "choose another with --port")
    require_free(plant_url, "choose another with --plant-port")
    page = _free_address(settings.web.url if settings.web else "http://127.0.0.1:8080", web_port)
    modbus = _free_address(plant.modbus.settings.url, None) if plant.modbus else ""
    for name, driver in settings.drivers.items():
        if not driver.schemes[0].startswith("opc"):  # This names any node that the map lacks.
            driver.build_for_plant(engine.devices[name], settings.plc, plant)

    def echo(line: str) -> None:
        print(line, file=sys.stderr)

    # Every device is the emulator, whatever the file says: a demo never drives real hardware.
    devices = emulated_devices(settings.drivers, plant_url, modbus)
    with TemporaryDirectory(prefix="plcsvc-demo-") as state:
        options = (f"--endpoint={url}", f"--web={page}", f"--state-dir={state}", *devices)
        async with (
            Child(
                "plant_emulator",
                str(plant_file),
                f"--endpoint={plant_url}",
                f"--modbus={modbus}",
                echo=echo,
            ) as emulator,
            Child("plcsvc", str(plc_file), *options, echo=echo) as service,
        ):
            from plcsvc.cli.live import follow

            await emulator.serving()
            await service.serving()
            first = next(iter(settings.blocks))
            example = f"write {first}.Mode=manual" if f"{first}.Mode" in engine.tags else "watch"
            elsewhere = "" if url == DEFAULT_URL else f" --url {url}"
            print(f"Page        http://{page}\nController  {url}\nEmulator    {plant_url}")
            if plant.modbus:
                print(f"            modbus+tcp://{modbus}")
            print(f"Open the page, connect an HMI, or try: plcsvc {example}{elsewhere}")
            print("Ctrl-C stops both.", flush=True)
            interval = 0.1 if sys.stdout.isatty() else 1.0
            await first_to_end(
                emulator.stay_alive(), service.stay_alive(), follow(url, None, [], interval)
            )


def _endpoint(settings: "ServerSettings", port: int | None) -> str:
    """A demo has no security, so what the file would secure stays on loopback."""
    from plcsvc.host.endpoint import host_and_port

    if port is None and settings.security == "none":
        return settings.endpoint
    return f"opc.tcp://127.0.0.1:{port or host_and_port(settings.endpoint)[1]}"


def _free_address(url: str, port: int | None) -> str:
    """The file's port may well be taken, so unless one is asked for, any free port will do."""
    import socket

    from plcsvc.host.endpoint import host_and_port
    from plcsvc.host.listen import require_free

    wanted = port or host_and_port(url)[1]
    try:
        require_free(f"http://127.0.0.1:{wanted}", "choose another with --web-port")
    except Failure:
        if port:
            raise
        with socket.create_server(("127.0.0.1", 0)) as probe:
            wanted = probe.getsockname()[1]
    return f"127.0.0.1:{wanted}"
