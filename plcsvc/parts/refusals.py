"""A watch that tells whether a device refuses some values, or all values for a while.

After a refusal a loop sends its held or safe value, and resumes once that is accepted. A device
that refuses only some values would accept it every time, and the loop would cycle for ever.
"""

from plcsvc.engine.image import Answer, Output, Problem
from plcsvc.engine.part import Part, carried


class RefusalWatch(Part):
    rejection: Problem | None = carried(None)  # lasts until a person sets the mode again
    _refusing: bool = carried(False)
    _suspect: Answer | None = carried(None)  # a new value, and the only one refused so far
    barrier: tuple[float, int] | None = carried(None)  # a refused value, and the side it lay on

    def __init__(self, output: Output) -> None:
        super().__init__()
        self._output = output

    def update(self) -> None:
        output = self._output
        if refusal := output.refusal:
            if not self._refusing:
                self._suspect = refusal if refusal.sent != output.accepted else None
            elif self._suspect and self._suspect.sent != refusal.sent:
                self._suspect = None
        elif self._suspect:
            if not (output.problem or output.released) and output.accepted != self._suspect.sent:
                self._one_value_was_refused(self._suspect)
            self._suspect = None
        elif self.barrier and self.barrier[1] * (output.accepted - self.barrier[0]) >= 0:
            self.barrier = None
        self._refusing = refusal is not None

    def try_again(self) -> None:
        self.rejection = None

    def _one_value_was_refused(self, refusal: Answer) -> None:
        """Note a refused value. It is a rejection the second time, or if the device blames it."""
        if refusal.for_its_value or self.barrier:
            remedy = "keep OUT within what it accepts, and set the mode again"
            self.rejection = Problem(f"{refusal.problem.text}, for {refusal.sent:.6g}; {remedy}")
        self.barrier = refusal.sent, 1 if refusal.sent > self._output.accepted else -1
