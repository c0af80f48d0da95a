"""The collector: publishes a run's open round over HTTP, and stores what devices answer.

Its files are under RUN/collector/. The jobs that close rounds import `handover`, so this package
itself imports nothing of the `serve` extra.
"""
