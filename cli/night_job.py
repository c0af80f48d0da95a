"""One call of `nightly`: from its flags to the server's plan, and from the job to its messages."""

import argparse
from dataclasses import fields

from ldp_kmeans import storage
from ldp_kmeans.cli import inputs, night_summary, reporting, startup, table_inputs, terminal
from ldp_kmeans.cli.night_status import StatusFile
from ldp_kmeans.protocols.settings import Settings, check_request
from ldp_kmeans.schemas.night_files import Finish
from ldp_kmeans.schemas.night_reports import Reason
from ldp_kmeans.server.ledger import Ledger
from ldp_kmeans.server.night_plan import NightPlan, Request, plan_night
from ldp_kmeans.server.nights import Nights
from ldp_kmeans.server.refusals import RefusedNight
from ldp_kmeans.tables.users import Roster

_BAD_NIGHT = 1  # the exit status of a failure


class NightJob:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments, self._date = arguments, arguments.date.isoformat()
        self._nights = Nights(storage.absolute(arguments.state))
        self._status = StatusFile(arguments.status_file, self._date)
        self._charged = False

    def run(self) -> int:
        """Returns the exit status, or raises what `main` turns into one."""
        self._status.write(Reason.UNFINISHED, "the job is running, or was killed", charged=False)
        try:
            reason, message = self._attempt()
        except Exception as error:
            if self._status.failed(error, self._charged) and self._arguments.retry_exit_status:
                terminal.error(str(error))
                return int(self._arguments.retry_exit_status)
            raise
        self._status.write(reason, message, self._charged)
        if reason in (Reason.FOUND_NOTHING, Reason.TOO_FEW_USERS):
            terminal.error(message)
            return _BAD_NIGHT
        if reason != Reason.FINISHED:
            terminal.note(message)
        return 0

    def _attempt(self) -> tuple[Reason, str]:
        arguments, nights = self._arguments, self._nights
        check_request(arguments.k, arguments.epsilon, 1)
        request = Request(**{one.name: getattr(arguments, one.name) for one in fields(Request)})
        ledger = nights.ledger()
        if nights.complete(self._date, ledger, reporting.RENDERERS):
            # This may be the retry of a redo that died, so it must not be charged again.
            message = f"{self._date} had its result but not all its files; nothing more was spent."
            latest = [finish for finish in ledger.finishes if finish.date == self._date][-1]
            return self._show(latest, ledger, Reason.ALREADY_FINISHED, message)
        if self._date in ledger.finished and not request.redo:
            return self._show_again(ledger)

        tonight = vars(arguments) | {"input": request.table, "seed": request.night_seed}

        def open_roster() -> Roster:
            return table_inputs.roster_of(argparse.Namespace(**tonight))

        def settings_for(roster: Roster, users: int, cold: bool) -> Settings:
            given = argparse.Namespace(**tonight | {"init": arguments.init if cold else None})
            return inputs.settings_of(given, roster.domain, users, roster.layout)

        plan = plan_night(request, nights, ledger, open_roster, settings_for, terminal.warn)
        return self._launch(plan, ledger)

    def _launch(self, plan: NightPlan, ledger: Ledger) -> tuple[Reason, str]:
        options = startup.beam_options(self._arguments.beam_arguments)

        from ldp_kmeans.pipelines.nightly import is_dry_run, run_night
        from ldp_kmeans.pipelines.runner import only_submits

        def before_charge() -> None:
            inputs.warn_if_hopeless(plan.settings)
            if not ledger.charges:
                terminal.warn(
                    f"STARTING A NEW LEDGER, with a whole new budget, in {self._nights.path}. If "
                    "these users have been asked before, --state is wrong; --start-ledger-on "
                    "guards against that"
                )
            self._charged = True  # a charge can go through even if the store's answer does not
            self._status.write(Reason.UNFINISHED, "the job is running, or was killed", True)

        watcher, nights = reporting.Watcher(plan.settings), self._nights
        try:
            ran = run_night(
                nights, ledger, plan, options, reporting.RENDERERS, watcher, before_charge
            )
        except RefusedNight:  # a rival may have taken the last of the budget
            self._charged = ledger.charge_of(plan.charge.attempt) is not None
            raise
        if not ran:
            self._charged = False
            nights.complete(self._date, ledger, reporting.RENDERERS)
            return self._show_again(ledger)
        if is_dry_run(options):
            return Reason.DRY_RUN, "The job is built. This was a dry run, so nothing was spent."
        folder = nights.folder(self._date)
        if only_submits(options):
            return Reason.SUBMITTED, f"The night is charged; its job will write {folder}"
        watcher.report_rows(plan.roster)
        ledger.catch_up()
        finish = ledger.finish_of(self._date, plan.charge.redo)
        if finish is None:
            raise OSError(f"the job has ended, but {ledger.folder} has no result from it")
        return self._show(finish, ledger, Reason.FINISHED, f"The results are in {folder}")

    def _show_again(self, ledger: Ledger) -> tuple[Reason, str]:
        message = f"{self._date} has already finished; nothing was spent or changed."
        return self._show(ledger.finished[self._date], ledger, Reason.ALREADY_FINISHED, message)

    def _show(
        self, finish: Finish, ledger: Ledger, reason: Reason, message: str
    ) -> tuple[Reason, str]:
        """`reason` and `message` hold unless it was a bad night."""
        if finish.set_aside:
            return Reason(finish.set_aside), night_summary.why_set_aside(
                self._nights, finish, ledger
            )
        night_summary.show_night(self._nights, finish, ledger)
        return reason, message
