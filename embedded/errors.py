"""What the embedded engine raises, besides a Refusal."""

from ..protocol.typed import Result


class ListenerError(Exception):
    """Listeners raised `errors`. The call itself ran, and gave `results`; every event was still delivered.

    A listener's own Refusal must not reach the caller bare, where it would say that nothing had changed.
    """

    def __init__(self, errors: list[Exception], results: list[Result]) -> None:
        super().__init__(errors, results)
        self.errors = errors
        self.results = results

    def __str__(self) -> str:
        return f"the call ran, and then a listener raised {self.errors[0]!r}"
