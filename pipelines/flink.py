"""A Flink cluster, as its REST API shows it."""

import json
import urllib.request
from dataclasses import dataclass
from http.client import HTTPException
from typing import Any

from apache_beam.options.pipeline_options import FlinkRunnerOptions, PipelineOptions

from ldp_kmeans.pipelines.failures import ClusterUnavailable

_EMBEDDED_MASTERS = ("[auto]", "[local]")
_ANSWER_SECONDS = 20


@dataclass(frozen=True)
class Facts:
    version: str  # major and minor
    config: dict[str, str]  # only what was set, without Flink's defaults
    slots: int
    free_slots: int

    @property
    def elastic(self) -> bool:
        """Under Kubernetes or YARN, Flink starts TaskManagers when a job needs them."""
        return any(key.startswith(("kubernetes.", "yarn.")) for key in self.config)


@dataclass(frozen=True)
class Flink:
    master: str

    @classmethod
    def of(cls, options: PipelineOptions) -> "Flink | None":
        """None when the job server picks the cluster, or is one itself."""
        master = options.view_as(FlinkRunnerOptions).flink_master.strip()
        return None if master in _EMBEDDED_MASTERS else cls(master)

    @property
    def url(self) -> str:
        return (self.master if "://" in self.master else f"http://{self.master}").rstrip("/")

    def facts(self) -> Facts:
        try:
            version, overview = self._ask("config")["flink-version"], self._ask("overview")
            config = {entry["key"]: entry["value"] for entry in self._ask("jobmanager/config")}
            return Facts(
                minor_version(version), config, overview["slots-total"], overview["slots-available"]
            )
        except (KeyError, TypeError):
            raise self._silence() from None

    def active_jobs(self, name: str) -> set[str]:
        jobs = self._ask("jobs/overview")["jobs"]
        return {job["jid"] for job in jobs if job["name"] == name and job["end-time"] < 0}

    def failures(self, job: str) -> dict[int, str]:
        """The traceback of each of the job's latest failures, by its time."""
        entries = self._ask(f"jobs/{job}/exceptions")["exceptionHistory"]["entries"]
        return {entry["timestamp"]: entry["stacktrace"] for entry in entries}

    def cancel(self, job: str) -> None:
        self._ask(f"jobs/{job}", "PATCH")

    def _ask(self, path: str, method: str = "GET") -> Any:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            request = urllib.request.Request(f"{self.url}/v1/{path}", method=method)
            with direct.open(request, timeout=_ANSWER_SECONDS) as response:
                return json.load(response)
        except (OSError, ValueError, HTTPException):
            raise self._silence() from None

    def _silence(self) -> ClusterUnavailable:
        return ClusterUnavailable(
            f"no Flink cluster answers at {self.master}; give its REST address, which is that "
            "of its dashboard"
        )


def minor_version(version: str) -> str:
    return ".".join(version.partition("-")[0].split(".")[:2])
