"""The sequencer's own work, without Kafka: decoding, ordering and framing a tenth of a second of a busy house."""

from itertools import islice

from benchmarks.bench import Row, duration, median_time
from margind_core.journal.frame import Frame
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import TICKS, TRADES
from margind_streams.sequencer.framing import journal_messages


def run(bench):
    records, intake = {}, Intake()
    for stream, count in ((TICKS, 1800), (TRADES, 200)):
        with (bench.day() / f"{stream.name}.jsonl").open("rb") as lines:
            records[stream] = [line.strip() for line in islice(lines, count)]
    intake.expect(bench.opening().opening.catalog.listings)
    events = sum(map(len, records.values()))
    for partitions in (1, 100):

        def sequence(partitions=partitions):
            frames = [intake.read(Source(stream, 0, ""), own, range(len(own))) for stream, own in records.items()]
            return journal_messages("journal", "id", partitions, Frame.merge(frames), 0)

        size = sum(len(message.value) for message in sequence()) / events
        cost = f"{duration(median_time(sequence) / events)} and {size:,.0f} bytes of journal"
        yield Row(
            f"The sequencer's work on an event, for {partitions} partition{'s' * (partitions > 1)}", cost, "", "", ""
        )
