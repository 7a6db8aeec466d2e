"""Checks of a network against its own recording, and scores against a known truth."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CheckResult:
    name: str
    passed: bool | None  # None where the check does not apply or the data cannot tell
    sentence: str

    @property
    def status(self) -> str:
        return {True: "passed", False: "failed", None: "not applicable"}[self.passed]
