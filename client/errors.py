"""What a client raises when the engine did not answer. A command that the engine turned down is a Refusal."""


class Unanswered(Exception):
    """No result came. Unless `outcome_unknown` is true, nothing was applied and it is safe to try again."""

    def __init__(self, cause: str, outcome_unknown: bool) -> None:
        super().__init__(cause, outcome_unknown)
        self.cause = cause
        self.outcome_unknown = outcome_unknown

    def __str__(self) -> str:
        outcome = "the outcome is unknown" if self.outcome_unknown else "nothing was applied"
        return f"{self.cause}; {outcome}"


class Timeout(Unanswered):
    """The client's timeout passed. It will not send those commands again."""


class SessionLost(Unanswered):
    """The engine no longer knows what became of a frame, so sending it again could apply it twice."""


class ReportsMissed(Exception):
    """Some order reports of these symbols may be missing: query their orders. Later reports still come."""

    def __init__(self, symbols: list[str]) -> None:
        super().__init__(symbols)
        self.symbols = symbols

    def __str__(self) -> str:
        return f"order reports may have been missed in {', '.join(self.symbols)}"
