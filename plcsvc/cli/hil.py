import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from plcsvc.cli.log_options import seconds
from plcsvc.cli.shell import Json, SpeedOption, UserName
from plcsvc.cli.simulate import Csv, Junit, Plot, Scenarios, Seed, Sets
from plcsvc.core.errors import BadInput, blaming


def hil(
    files: Scenarios,
    plc: Annotated[str | None, typer.Option(metavar="URL", help="A running plcsvc.")] = None,
    plant: Annotated[
        str | None, typer.Option(metavar="URL", help="A running emulator. It is reset.")
    ] = None,
    controller_command: Annotated[
        str | None,
        typer.Option(metavar="COMMAND", help="Starts your own controller. {url} is the plant's."),
    ] = None,
    controller_timeout: Annotated[
        str, typer.Option(metavar="T", help="For it to reach the plant, or to scan.")
    ] = "30s",
    user: UserName = None,
    speed: SpeedOption = None,
    csv: Csv = None,
    plot: Plot = None,
    junit: Junit = None,
    json: Json = False,
    seed: Seed = None,
    sets: Sets = None,
) -> None:
    """Run scenarios over OPC UA between real processes. Exits 1 if an expectation fails.

    With no URL it starts an emulator and a controller. With only --plant, it tests whatever
    controller is connected to that emulator. With --controller-command, it starts and stops that
    controller for each scenario.
    """
    from plcsvc.cli.remote import credentials_of
    from plcsvc.cli.scenarios import Outputs, read_scenarios, run_scenarios
    from plcsvc.core.speed import parse_speed
    from plcsvc.host.endpoint import check_endpoint
    from plcsvc.host.logs import quieten_libraries
    from plcsvc.lab.hil.controller import Command
    from plcsvc.lab.hil.runner import Trial

    if speed and (plc or plant):
        raise BadInput("--speed is for processes that hil starts; give it to your own instead")
    if plc and controller_command is not None:
        raise BadInput("--plc and --controller-command each name a controller; give one")
    patience = seconds("--controller-timeout", controller_timeout, least=0.1)
    command = None if controller_command is None else Command(controller_command, patience)
    with blaming("--plc and --plant take a URL"):
        urls = [None if url is None else check_endpoint(url) for url in (plc, plant)]
    with blaming("--speed"):
        pace = None if speed is None else parse_speed(speed)
    quieten_libraries()
    scenarios = read_scenarios(files, seed, sets or [])
    credentials = credentials_of(user) if plc or plant else None
    with redirect_stdout(sys.stderr):  # A user's model may print.
        trials = [Trial(each, urls[0], urls[1], pace, credentials, command) for each in scenarios]
    runners = [trial.run for trial in trials]
    run_scenarios(scenarios, runners, Outputs(csv, plot, junit, json))
