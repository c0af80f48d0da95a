"""Prometheus metrics. They are read off the desk when scraped, so a report pays for none."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ldp_kmeans.server.collector.desk import STORED, Desk


def registry_of(desk: Desk) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_DeskMetrics(desk))
    ProcessCollector(registry=registry)
    return registry


class _DeskMetrics(Collector):
    def __init__(self, desk: Desk) -> None:
        self._desk = desk

    def collect(self) -> Iterator[Metric]:
        desk, standing = self._desk, self._desk.standing()
        yield _counter("reports", "Reports, by outcome.", "outcome", {STORED: 0, **desk.reports})
        yield _counter("round_requests", "Requests for the round.", "status", {**desk.rounds})
        yield CounterMetricFamily(
            "ldp_kmeans_job_failures",
            "Failures of the local job.",
            desk.job.failures if desk.job else 0,
        )
        expected, closed = standing.run.expected_reports, standing.state.closed_rounds
        gauges: dict[str, tuple[str, float]] = {
            "healthy": ("1 if /healthz finds nothing wrong.", not standing.problems),
            "feed_failing": ("1 if the job cannot read reports.", standing.feed_is_failing),
            "waiting_reports": ("Reports that wait to be stored.", desk.writer.waiting),
            "rounds": ("The rounds of the run.", len(expected)),
            "closed_rounds": ("The rounds that have closed.", closed),
            "counted_reports": ("Reports that count in the run so far.", sum(standing.reports)),
        }
        if standing.is_open:
            gauges["open_round_reports"] = "Reports that count in the open round.", standing.count
            gauges["open_round_expected_reports"] = (
                "Reports that the open round expects.",
                expected[closed],
            )
        if standing.is_open and standing.counted_at:
            gauges["last_count_timestamp_seconds"] = (
                "When the job last counted.",
                standing.counted_at,
            )
        for name, (meaning, value) in gauges.items():
            yield GaugeMetricFamily(f"ldp_kmeans_{name}", meaning, value)


def _counter(name: str, meaning: str, label: str, counts: dict) -> Metric:
    family = CounterMetricFamily(f"ldp_kmeans_{name}", meaning, labels=[label])
    for value, count in sorted(counts.items()):
        family.add_metric([str(value)], count)
    return family
