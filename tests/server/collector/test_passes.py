import hmac
import time

import jwt
import pytest
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from jwt.utils import base64url_encode
from scipy import stats

from ldp_kmeans import InputError
from ldp_kmeans.schemas.passes import Pass
from ldp_kmeans.server.collector.passes import PassChecker, issue_pass
from tests.server.collector.serving import SECRET, key_file, messages, new_run, serving, stored

RUN = "0123456789abcdef"
CLAIMS = {"run": RUN, "ticket": "00000000000000ff"}


def ticket(*arguments, **options):
    return Pass.unverified(issue_pass(*arguments, **options)).ticket


def check(key, token):
    return PassChecker(key if isinstance(key, bytes) else key.encode()).check(
        f"Bearer {token}".encode()
    )


def pair(key):
    private = key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
    public = key.public_key().public_bytes(pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo)
    return private, public


def test_an_account_has_one_uniform_ticket_in_a_run_and_another_in_the_next():
    own = ticket(SECRET, RUN, "7")
    assert own == ticket(f" {SECRET}\r\n".encode(), RUN.upper(), 7, lifetime=5)
    assert own not in (ticket(SECRET, "f" * 16, "7"), ticket(SECRET[::-1], RUN, "7"))
    assert (
        stats.kstest([ticket(SECRET, RUN, n) / 2**64 for n in range(500)], "uniform").pvalue > 0.01
    )
    assert set(jwt.decode(issue_pass(SECRET, RUN, "ada"), SECRET, ["HS256"])) == {"run", "ticket"}


def test_tickets_are_those_that_the_docs_give_other_back_ends():
    digest = hmac.digest(SECRET.encode(), b"ticket\0" + RUN.encode() + "åda".encode(), "sha256")
    assert ticket(SECRET, RUN, "åda") == int.from_bytes(digest[:8], "big")


@pytest.mark.parametrize(
    "make",
    [
        ed25519.Ed25519PrivateKey.generate,
        lambda: ec.generate_private_key(ec.SECP256R1()),
        lambda: rsa.generate_private_key(65537, 2048),
    ],
)
def test_a_public_key_admits_its_private_keys_passes_and_cannot_sign(make):
    private, public = pair(make())
    token = issue_pass(SECRET, RUN, "ada", private_key=private)
    assert check(public, token) == (RUN, ticket(SECRET, RUN, "ada"))
    signed = issue_pass(SECRET, RUN, "ada").rpartition(".")[0]
    for secret in (public, public.strip()):
        forged = base64url_encode(hmac.digest(secret, signed.encode(), "sha256")).decode()
        assert check(public, f"{signed}.{forged}") is None
    with pytest.raises(InputError, match="not a public key"):
        PassChecker(private)


def test_forged_expired_and_malformed_passes_are_no_passes():
    assert check(SECRET, jwt.encode({**CLAIMS, "aud": "app", "sub": "x"}, SECRET)) == (RUN, 255)
    wrong = [
        jwt.encode(CLAIMS, SECRET[::-1]),
        jwt.encode(CLAIMS, None, "none"),
        jwt.encode({**CLAIMS, "exp": time.time() - 600}, SECRET),
        jwt.encode({"run": RUN}, SECRET),
        jwt.encode({**CLAIMS, "ticket": 255}, SECRET),
        base64url_encode(b"[" * 10_000).decode() + ".e30.e30",
        base64url_encode(b'{"alg": ["HS256"]}').decode() + ".e30.e30",
        "\xff.\0.",
        "",
    ]
    assert [check(SECRET, token) for token in wrong] == [None] * len(wrong)


@pytest.mark.parametrize(
    "arguments",
    [
        ("short", RUN, "a"),
        (SECRET, "../run", "a"),
        (SECRET, RUN, ""),
        (SECRET, RUN, None),
        (SECRET, RUN, 7.0),
    ],
)
def test_bad_arguments_issue_no_pass(arguments):
    with pytest.raises(InputError):
        issue_pass(*arguments)


def test_a_collector_with_a_key_takes_only_the_ticket_of_a_pass(tmp_path):
    run = new_run(tmp_path, protocol="one-round", rounds=None)
    token = issue_pass(SECRET, run.run, "ada")
    (own,) = messages(run, ticket=Pass.unverified(token).ticket)
    with serving(run, "--pass-key", key_file(tmp_path)) as collector:
        assert collector.get().headers["Ldp-Pass"] == "required"
        assert collector.post(own).headers["WWW-Authenticate"] == "Bearer"
        cases = [
            (own, issue_pass(SECRET[::-1], run.run, "ada"), 401),
            (*messages(run), token, 403),
            (own, jwt.encode({**Pass.unverified(token).claims(), "run": RUN}, SECRET), 403),
            (own, token, 204),
        ]
        assert [collector.post(*case[:2]).status for case in cases] == [case[2] for case in cases]
    assert stored(run) == [own]
