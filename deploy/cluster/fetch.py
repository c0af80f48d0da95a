"""Installs Flink, Beam's job server, Kafka and the workers' Python, all by package name."""

import hashlib
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

FLINK = "2.1.3"

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
HOME = ROOT / "build" / "cluster"

PYTHON = HOME / "venv" / "bin" / "python"
WORKER = HOME / "venv" / "bin" / "ldp-kmeans-worker"
FLINK_LIB = HOME / "flink" / "pyflink" / "lib"
JOB_SERVER_JAR = HOME / "job-server" / "target" / "job-server.jar"
KAFKA_LIB = HOME / "kafka" / "target" / "dependency"


def fetch(kafka: bool = False) -> None:
    """Installs whatever is missing or was installed from other inputs."""
    for tool in ("java", "mvn"):
        if shutil.which(tool) is None:
            raise RuntimeError(f"{tool} is not on PATH: the cluster needs Java 17 and Maven")
    inputs = _read(HERE / "requirements.txt", ROOT / "pyproject.toml", ROOT / "setup.py")
    _install("venv", inputs + str(ROOT), _python)
    _install("flink", FLINK, _flink)
    _install("job-server", _read(*sorted(HERE.glob("job-server/**/*.*"))), _job_server)
    if kafka:
        _install("kafka", _read(HERE / "kafka" / "pom.xml"), _kafka)


def _read(*paths: Path) -> str:
    return "".join(path.read_text() for path in paths)


def _install(name: str, inputs: str, build: Callable[[Path], None]) -> None:
    stamp = HOME / name / ".inputs"
    digest = hashlib.sha256(inputs.encode()).hexdigest()
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"fetching {name}", file=sys.stderr)
    stamp.parent.mkdir(parents=True, exist_ok=True)
    stamp.unlink(missing_ok=True)
    build(stamp.parent)
    stamp.write_text(digest)


def _run(*command: str | Path) -> None:
    # Standard output is kept for the flags that `start` prints.
    if subprocess.run(command, stdout=sys.stderr).returncode:
        raise RuntimeError(f"failed: {shlex.join(map(str, command))}")


def _pip(*arguments: str | Path) -> None:
    _run(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments)


def _python(folder: Path) -> None:
    if not PYTHON.exists():
        _run(sys.executable, "-m", "venv", folder)
    _pip("--requirement", HERE / "requirements.txt", "--editable", ROOT)


def _flink(folder: Path) -> None:
    _pip("--no-deps", "--upgrade", "--target", folder, f"apache-flink-libraries=={FLINK}")


def _maven(folder: Path, *goals: str) -> None:
    shutil.rmtree(folder)
    shutil.copytree(HERE / folder.name, folder)
    _run("mvn", "--batch-mode", "--quiet", "--file", folder / "pom.xml", *goals)


def _job_server(folder: Path) -> None:
    _maven(folder, "package", "shade:shade")


def _kafka(folder: Path) -> None:
    _maven(folder, "dependency:copy-dependencies")


def beam_version() -> str:
    """The version that the workers and the job server are pinned to."""
    return re.findall(r"^apache-beam==(.+)$", (HERE / "requirements.txt").read_text(), re.M)[0]
