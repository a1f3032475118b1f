"""What `/metrics` shows."""

from prometheus_client import Counter, Gauge, Histogram

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)

INPUT_EVENTS = Counter("margind_input_events", "Records read by the sequencer", ["stream"])
LATE_EVENTS = Counter("margind_late_events", "Events stamped before the watermark that they arrived at")
INPUT_LAG = Gauge("margind_input_lag_records", "Records on the input topics that the sequencer has not read")
HIDDEN_RECORDS = Gauge("margind_hidden_records", "Input records behind a producer's open transaction", ["input"])
BUFFERED_EVENTS = Gauge("margind_buffered_events", "Events that the sequencer holds until the watermark reaches them")
WATERMARK = Gauge("margind_watermark_timestamp_seconds", "The time through which the journal is complete")
JOURNAL_LAG = Gauge("margind_journal_lag_records", "Journal records that an engine has not read", ["partition"])
LATENCY = Histogram(
    "margind_latency_seconds", "From a frame's journalling to the commit of its outputs", buckets=_SECONDS
)
OUTPUT_EVENTS = Counter("margind_output_events", "Events committed to the output topics", ["type"])
REJECTIONS = Counter("margind_rejections", "Inputs that were rejected")
OPEN_CALLS = Gauge("margind_open_calls", "Margin calls that are not yet covered", ["partition"])
UPDATING = Histogram("margind_update_seconds", "Time to bring every member's totals up to date", buckets=_SECONDS)
APPLYING = Histogram("margind_apply_seconds", "Time to decode and apply a batch of journal records", buckets=_SECONDS)
COMMITTING = Histogram("margind_commit_seconds", "Time for an engine's transaction", buckets=_SECONDS)
REDIS_WRITE = Histogram("margind_redis_write_seconds", "Time to write an engine's changes to Redis", buckets=_SECONDS)
RECOVERY = Gauge("margind_recovery_seconds", "How long an engine's last recovery took", ["partition"])
RESTARTS = Counter("margind_restarts", "Tasks started again after Kafka or Redis failed them", ["role"])
HOUSE_OPEN = Gauge("margind_house_open", "1 once a house event has opened the journal")
STALLED = Gauge("margind_watermark_stalled", "1 while the watermark should move and does not")
STOPPED = Gauge("margind_stopped", "1 while an error that could not be isolated holds up a task", ["role", "partition"])
INCIDENTS = Counter("margind_incidents", "Errors that margind did not expect")
UNSAFE = Gauge("margind_unsafe_settings", "Settings of Kafka or Redis that could lose data, as found at the start")
AGENT_RECORDS = Counter("margind_agent_records", "Records that an agent has dealt with", ["role"])
AGENT_LAG = Gauge("margind_agent_lag_records", "Records that an agent has not read", ["role"])
DEAD_LETTERS = Counter("margind_dead_letters", "Records and notices that went to the dead-letter topic", ["role"])
NOTICES = Counter("margind_notices", "Tries at delivering a notice", ["channel", "outcome"])
NOTICES_WAITING = Gauge("margind_notices_waiting", "Notices that have yet to arrive")
UNROUTED_CALLS = Counter("margind_unrouted_calls", "Calls on a member that the notifier has no route for")
