"""Paths as text: local ones, and URLs such as s3://bucket/name. No character in them is special."""

import os
import secrets


def join(folder: str, *names: str) -> str:
    return "/".join([folder.rstrip("/"), *names])


def is_remote(path: str) -> bool:
    return "://" in path


def absolute(path: str | os.PathLike[str]) -> str:
    """Workers need not share the launcher's working directory."""
    text = os.fspath(path)
    return text if is_remote(text) else os.path.abspath(text)


def is_hidden(name: str) -> bool:
    """Names that start with "." or "_" are unfinished work, or notes beside the data."""
    return any(part[:1] in "._" for part in name.split("/"))


def beside(path: str) -> str:
    """A hidden name in the same folder that no other writer uses."""
    return join(absolute(path).rpartition("/")[0], f".{secrets.token_hex(8)}.tmp")


def bucket_and_key(path: str) -> tuple[str, str]:
    bucket, _, key = path.partition("://")[2].partition("/")
    return bucket, key
