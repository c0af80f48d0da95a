"""Who took part in a run on devices, and what that means for its result."""

from dataclasses import dataclass

from ldp_kmeans.protocols.probes import FALSE_ALARMS

LOW = 0.5  # of the expected reports; with fewer, the noise's variance is over twice the plan's
_SIGMAS = 3  # a small round's size varies by chance


@dataclass(frozen=True)
class Participation:
    expected_reports: tuple[int, ...]  # for each round
    reports: tuple[int, ...]
    p_value: float | None = None  # of the rounds being samples of one population, if tested

    @property
    def low_rounds(self) -> list[int]:
        """The indices of the rounds that heard far fewer devices than expected."""
        pairs = enumerate(zip(self.reports, self.expected_reports))
        return [index for index, (came, expected) in pairs if is_low(came, expected)]

    @property
    def low(self) -> bool:
        return bool(self.low_rounds) or is_low(sum(self.reports), sum(self.expected_reports))

    @property
    def populations_differ(self) -> bool:
        return self.p_value is not None and self.p_value <= FALSE_ALARMS

    def warnings(self) -> tuple[str, ...]:
        """Where there are any, they and not the noise are why clusters may be missing."""
        warnings = []
        if self.populations_differ:
            warnings.append(
                "The rounds saw different populations, so the centres may be wrong or missing, "
                "by more than their stated errors. If devices wake at different times, open the "
                "next run with a --period that covers their whole cycle, such as 1d, and with "
                "few --rounds."
            )
        if self.low:
            warnings.append(
                f"Turnout was low: {sum(self.reports):,} devices answered where "
                f"{sum(self.expected_reports):,} were expected, and {len(self.low_rounds)} of "
                f"{len(self.reports)} rounds heard fewer than half of theirs. Keep rounds open "
                "for longer, or open the next run with few --rounds, the real --turnout and "
                "--users, and a --period if devices sleep."
            )
        return tuple(warnings)


def is_low(reports: int, expected: int) -> bool:
    return reports < min(LOW * expected, expected - _SIGMAS * expected**0.5)
