"""Passes: the operator's back end fixes one ticket for each account and run, and signs it."""

import hmac
import math
import time
from typing import Any

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.schemas.passes import Pass, checked_id
from ldp_kmeans.server.collector import extra

MIN_SECRET_BYTES = 32
_PEM = b"-----BEGIN"
_CLOCK_SKEW = 60  # seconds between the back end's clock and the collector's


def issue_pass(
    secret: bytes | str,
    run: str,
    account: str | int,
    *,
    private_key: bytes | str | None = None,
    lifetime: float | None = None,
) -> str:
    """The pass of one account for one run. However often it is issued, it names the same ticket.

    Call it in your own back end, once you know whose account is asking.

    Args:
        secret: At least 32 random bytes, from which tickets follow. It also signs the pass,
            unless there is a `private_key`. Whitespace around it is ignored, as in a key file.
        run: The run's id, which the device passes on from the published round.
        account: Your own id of the account. The pass does not hold it.
        private_key: An Ed25519, P-256 or RSA key in PEM form to sign with. The collector then
            needs only the public key, and can neither make passes nor trace tickets to accounts.
        lifetime: The seconds after which the pass expires. By default it lasts as long as its run.
    """
    jwt, secret, run = extra.load("jwt"), _checked_secret(secret), checked_id(run)
    if isinstance(account, bool) or not isinstance(account, str | int) or account == "":
        raise InputError("the account must be a whole number, or text that is not empty")
    # The zero byte keeps this apart from all that the same secret signs, which is Base64.
    digest = hmac.digest(secret, f"ticket\0{run}{account}".encode(errors="surrogatepass"), "sha256")
    claims = Pass(run, int.from_bytes(digest[:8], "big")).claims()
    if lifetime is not None:
        if not 0 < lifetime < math.inf:
            raise InputError("the lifetime must be positive and finite")
        claims["exp"] = math.ceil(time.time() + lifetime)
    if private_key is None:
        return str(jwt.encode(claims, secret, "HS256"))
    key = _load_pem(_bytes(private_key), private=True)
    return str(jwt.encode(claims, key, _algorithm(key.public_key())))


class PassChecker:
    """Holds a shared secret or a public key. The key alone decides the algorithm, never a pass."""

    def __init__(self, key: bytes) -> None:
        self._jwt = extra.load("jwt")
        if _PEM in key:
            self._key = _load_pem(key, private=False)
            self._algorithms = [_algorithm(self._key)]
        else:
            self._key, self._algorithms = _checked_secret(key), ["HS256"]

    def check(self, authorization: bytes) -> Pass | None:
        """The pass in the value of an Authorization header, if it is a valid one."""
        scheme, _, token = authorization.partition(b" ")
        if scheme.lower() != b"bearer":
            return None
        try:
            claims = self._jwt.decode(
                token.strip(),
                self._key,
                self._algorithms,
                {"verify_aud": False},
                leeway=_CLOCK_SKEW,
            )
            return Pass.of_claims(claims)
        except (self._jwt.PyJWTError, InputError, RecursionError):
            return None


def _bytes(key: bytes | str) -> bytes:
    return key.encode() if isinstance(key, str) else key


def _checked_secret(secret: bytes | str) -> bytes:
    secret = _bytes(secret).strip()
    if _PEM in secret or secret.startswith((b"ssh-", b"ecdsa-")):
        raise InputError("the secret of passes must be random bytes, and not a key of a pair")
    if len(secret) < MIN_SECRET_BYTES:
        raise InputError(
            f"the secret of passes needs at least {MIN_SECRET_BYTES} bytes; "
            "`openssl rand -hex 32` makes one"
        )
    return secret


def _load_pem(pem: bytes, *, private: bool) -> Any:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization

    try:
        if private:
            return serialization.load_pem_private_key(pem, password=None)
        return serialization.load_pem_public_key(pem)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        kind = "private key without a password" if private else "public key"
        raise InputError(f"the key of passes is not a {kind} in PEM form") from None


def _algorithm(public_key: Any) -> str:
    from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

    if isinstance(public_key, ed25519.Ed25519PublicKey):
        return "EdDSA"
    if isinstance(public_key, ec.EllipticCurvePublicKey) and public_key.curve.name == "secp256r1":
        return "ES256"
    if isinstance(public_key, rsa.RSAPublicKey) and public_key.key_size >= 2048:
        return "RS256"
    raise InputError("the key of passes must be Ed25519, P-256, or RSA of at least 2048 bits")
