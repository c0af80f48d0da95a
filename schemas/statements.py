"""A result's guarantees in plain words, for report.json, report.html and the terminal."""

import math

from ldp_kmeans.protocols.guarantee import LOOSE_EPSILON, Guarantee

_PROTECTED = {"row": "row", "user-id": "user", "device": "device"}


def local_statement(guarantee: Guarantee) -> str:
    if not guarantee.private:
        return "Not private: a seed made the noise repeatable, so whoever knows it can undo it."
    unit = _PROTECTED[guarantee.unit]
    slack = f", except with probability {guarantee.delta:g}" if guarantee.delta else ""
    sent = "noisy reports that together are" if guarantee.delta else "one noisy report that is"
    trust = (
        "The server never saw a true point, so this holds against everyone."
        if guarantee.unit == "device"
        else "The workers that drew the reports saw the raw rows; nothing after them did, so this "
        "holds against whoever sees the reports or anything made from them."
    )
    caution = looseness(guarantee.epsilon)
    return (
        f"Each {unit} gave {sent} locally differentially private with epsilon "
        f"{guarantee.epsilon:g}: changing its point to any other makes no outcome more than "
        f"e^{guarantee.epsilon:g} times as likely{slack}. {trust}{f' {caution}' if caution else ''}"
    )


def central_statement(guarantee: Guarantee, users: int) -> str:
    central = guarantee.central
    if central is None:
        return f"This result has no separate central guarantee: {_why_none(guarantee, users)}."
    unit = _PROTECTED[guarantee.unit]
    return (
        f"The {users:,} {unit}s were asked in a secret random order, so the result is also "
        f"differentially private with central epsilon {central.epsilon:g} and delta "
        f"{central.delta:g}: changing one {unit}'s point makes no result more than "
        f"e^{central.epsilon:g} times as likely, except with probability {central.delta:g}. This "
        "holds against whoever sees only the results, and not against those who ran the job."
    )


def looseness(epsilon: float) -> str:
    """A caution for a local epsilon that protects little, and otherwise nothing."""
    if epsilon < LOOSE_EPSILON:
        return ""
    return (
        f"At a local epsilon of {epsilon:g} one report can shift the odds "
        f"{float(f'{math.exp(epsilon):.2g}'):,.0f}-fold, so by itself it protects little."
    )


def _why_none(guarantee: Guarantee, users: int) -> str:
    if not guarantee.private:
        return "it is not private"
    if guarantee.unit == "device":
        return "the server saw which devices answered each round"
    if guarantee.accounting == "composed":
        return "under composed accounting every user answers every round"
    return "it was made before ldp-kmeans stated one" if users else "nobody reported"
