from plcsvc.web.emulator import _signal


def test_an_instrument_is_matched_to_its_signal_even_if_that_has_dots():
    assert _signal("R1.Sensors.y.noise") == "R1.y"
    assert _signal("R1.Actuators.tank.inflow.stuck") == "R1.tank.inflow"
    assert _signal("R1.Parameters.lag.time") == _signal("R1.tank.level") == ""
