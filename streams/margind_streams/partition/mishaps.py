"""Errors in an engine's side work, on which no call depends."""

from collections.abc import Iterator
from contextlib import contextmanager

from margind_schemas import Incident
from margind_streams.incidents import incident_of
from margind_streams.kafka import is_from_a_client


class Mishaps:
    """Each is reported once between two closes. `incidents` wait to be published."""

    def __init__(self, partition: int) -> None:
        self.incidents: list[Incident] = []
        self._partition = partition
        self._reported: set[tuple[str, str]] = set()

    def report(self, step: str, error: Exception, member: str = "") -> None:
        if (step, member) not in self._reported:
            self._reported.add((step, member))
            self.incidents.append(incident_of(f"engine {self._partition}: {step}", error, stopped=False, member=member))

    def report_totals(self, member: str, error: Exception) -> None:
        self.report("totals", error, member)

    def has_failed(self, step: str) -> bool:
        return (step, "") in self._reported

    def forget(self) -> None:
        """At a close."""
        self._reported = set()

    @contextmanager
    def skipping(self, step: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, MemoryError) or is_from_a_client(error):
                raise
            self.report(step, error)
