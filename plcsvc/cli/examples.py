"""The examples that `--help` and the manual show for each command."""

EXAMPLES = {
    "plcsvc demo": (
        "plcsvc demo tank",
        "plcsvc demo mine/ --port 4850 --plant-port 4851",
    ),
    "plcsvc init": ("plcsvc init mine --from fopdt",),
    "plcsvc schema": ("plcsvc schema controller > controller.json",),
    "plcsvc check": ("plcsvc check plc.toml plant.toml",),
    "plcsvc browse": (
        "plcsvc browse opc.tcp://127.0.0.1:4841",
        "plcsvc browse modbus+tcp://127.0.0.1:5020 input:3:int16",
    ),
    "plcsvc run": (
        "plcsvc run plc.toml",
        "plcsvc run plc.toml --device plant=opc.tcp://127.0.0.1:4851 --web off",
    ),
    "plcsvc read": ("plcsvc read TIC101.PV PLC '*.OUT'",),
    "plcsvc write": (
        "plcsvc write TIC101.Mode=manual TIC101.OUT=2.5",
        "plcsvc write TIC101.Controllers.pid.ti=1.5min",
        "plcsvc write R1.d2=0.2 --url opc.tcp://127.0.0.1:4841",
    ),
    "plcsvc watch": ("plcsvc watch TIC101.PV TIC101.OUT --every 1s",),
    "plcsvc health": ("plcsvc health http://127.0.0.1:8080/healthz",),
    "plcsvc history": ("plcsvc history plc.toml TIC101.PV '*.OUT' --from 2h > history.csv",),
    "plcsvc alarms": ("plcsvc alarms plc.toml --from 8h",),
    "plcsvc changes": ("plcsvc changes plc.toml --last 20",),
    "plcsvc export": ("plcsvc export plc.toml > tuned.toml",),
    "plcsvc identify": (
        "plcsvc identify step.csv --plot fit.png",
        "plcsvc identify plc.toml --loop TIC101",
    ),
    "plcsvc tune": (
        "plcsvc tune --gain 1.2 --time-constant 20s --dead-time 2.5s",
        "plcsvc tune step.csv",
        "plcsvc tune tune.toml --plot tuned.png",
    ),
    "plcsvc batch linearise": (
        "plcsvc batch linearise plc.toml plant.toml --vary R1.Parameters.CA0=0.012",
    ),
    "plcsvc batch regress": ("plcsvc batch regress plc.toml log.csv --force",),
    "plcsvc batch trials": ("plcsvc batch trials plc.toml plant.toml log.csv --count 30",),
    "plcsvc simulate": ("plcsvc simulate steps.toml --plot steps.png",),
    "plcsvc hil": (
        "plcsvc hil steps.toml --speed lockstep --junit hil.xml",
        "plcsvc hil hold.toml --controller-command 'python pi.py {url}'",
    ),
    "plcsvc reproduce": ("plcsvc reproduce cstr --report cstr.html",),
    "plcsvc tags": ("plcsvc tags plc.toml --format nodeset2 > tags.xml",),
    "plcsvc backup": ("plcsvc backup plc.toml backups/monday",),
    "plcsvc user add": ("plcsvc user add plc.toml ann --role operator",),
    "plcsvc user password": ("plcsvc user password plc.toml ann",),
    "plcsvc user role": ("plcsvc user role plc.toml ann engineer",),
    "plcsvc user remove": ("plcsvc user remove plc.toml ann",),
    "plcsvc user list": ("plcsvc user list plc.toml",),
    "plcsvc cert list": ("plcsvc cert list plc.toml",),
    "plcsvc cert trust": (
        "plcsvc cert trust plc.toml 3f9a1c77",
        "plcsvc cert trust plc.toml works-ca.pem",
    ),
    "plcsvc cert reject": ("plcsvc cert reject plc.toml 3f9a1c77",),
    "plcsvc cert crl": ("plcsvc cert crl plc.toml works-ca.crl",),
    "plcsvc cert renew": ("plcsvc cert renew plc.toml",),
    "plant-emulator run": (
        "plant-emulator run plant.toml",
        "plant-emulator run plant.toml --speed 10",
    ),
}
