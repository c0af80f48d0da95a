"""Maps each source folder into the `ldp_kmeans` package. The rest is in pyproject.toml."""

from setuptools import find_packages, setup

FOLDERS = [
    "cli",
    "pipelines",
    "transforms",
    "server",
    "tables",
    "storage",
    "schemas",
    "protocols",
    "mechanisms",
]

subpackages = find_packages(include=[*FOLDERS, *(f"{folder}.*" for folder in FOLDERS)])

setup(
    packages=["ldp_kmeans", *(f"ldp_kmeans.{name}" for name in subpackages)],
    package_dir={"ldp_kmeans": "api", **{f"ldp_kmeans.{folder}": folder for folder in FOLDERS}},
    package_data={"": ["py.typed", "*.avsc", "*.css"]},
)
