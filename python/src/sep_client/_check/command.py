"""The command line of `sep-check-adapter`, and its report."""

import argparse
import json
import math
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from subprocess import TimeoutExpired

from .._errors import SepError
from ..types import Json
from .errors import Fault, NotPlayable, SetupError, Unresponsive
from .market import Market
from .payment import Fixture, Payment
from .relay import Relay
from .sandbox import Sandbox
from .scenarios import SCENARIOS, Scenario
from .subject import Subject

CAPABILITIES = ("hold", "refund", "status")
EXIT_FAULT, EXIT_SETUP, EXIT_INTERRUPTED = 1, 2, 130


def main() -> int:
    options = _parser().parse_args()
    # A termination then unwinds as Ctrl-C does, which stops the sandbox and the adapter.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        scenarios = _select(options.only)
        with _set_up(options) as fixture:
            return _play(scenarios, fixture)
    except (SetupError, SepError, TimeoutError, TimeoutExpired) as error:
        print(f"sep-check-adapter: {error}", file=sys.stderr)
        return EXIT_SETUP
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED


def _play(scenarios: Sequence[Scenario], fixture: Fixture) -> int:
    passed = failed = 0
    for scenario in scenarios:
        try:
            if lacking := scenario.needs - fixture.capabilities:
                raise NotPlayable(f"the rail lacks the capability {', '.join(lacking)}")
            fixture.adapter.start()
            scenario.play(Payment(fixture))
        except NotPlayable as cause:
            print(f"skipped  {scenario.name}: {cause}", flush=True)
        except Fault as fault:
            print(f"WRONG    {scenario.name}: {fault}", flush=True)
            failed += 1
            if isinstance(fault, Unresponsive) and not passed:
                print("The other scenarios need an adapter that answers.")
                break
        else:
            print(f"ok       {scenario.name}", flush=True)
            passed += 1
    print(f"{passed} passed, {failed} wrong, {len(scenarios) - passed - failed} not played.")
    if not passed and not failed:
        raise SetupError("no scenario could be played")
    return EXIT_FAULT if failed else 0


@contextmanager
def _set_up(options: argparse.Namespace) -> Iterator[Fixture]:
    sep = shutil.which(options.sep)
    if sep is None:
        raise SetupError(f"cannot find {options.sep}; name the sep program with --sep")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sep-check-adapter-")))
        relay = stack.enter_context(closing(Relay()))
        # The adapter knows the exchange by the relay's address, which its proofs of identity will name.
        settings = ("--public-url", relay.url, "--limit-scale", "1000")
        sandbox = stack.enter_context(closing(Sandbox(os.path.abspath(sep), folder, *settings)))
        relay.exchange_url = sandbox.url

        market = Market(sandbox, options.rail, options.currency)
        sandbox.enrol_participant("provider")
        capabilities = {name: name in options.capabilities for name in CAPABILITIES}
        credentials = sandbox.enrol_agent(
            "provider", "adapter", "settle", rails=[options.rail], capabilities=capabilities
        )
        credentials.write_text(json.dumps(json.loads(credentials.read_bytes()) | {"url": relay.url}))
        for party, account in ((market.payer, options.payer_account), (market.payee, options.payee_account)):
            if account is not None:
                route = f"/participants/{party.agent.participant_id}/accounts/{options.rail}"
                party.agent.request("PUT", route, account)

        adapter = Subject(options.command, sandbox.nats_url, credentials)
        stack.callback(adapter.kill)
        yield Fixture(sandbox.operator, market, relay, adapter, options.capabilities, options.timeout)


def _select(words: Sequence[str]) -> list[Scenario]:
    def matches(scenario: Scenario, text: str) -> bool:
        return text.lower() in scenario.name.lower()

    for text in words:
        if not any(matches(scenario, text) for scenario in SCENARIOS):
            raise SetupError(f"no scenario has {text!r} in its name")
    return [each for each in SCENARIOS if not words or any(matches(each, text) for text in words)]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sep-check-adapter",
        usage="%(prog)s --rail RAIL [options] -- COMMAND ...",
        description="Plays payments and failures against an adapter in a scratch sandbox, and says what it "
        "got wrong. Point the adapter at its provider's test system, because it is asked to move money.",
        epilog="It exits with 1 if the adapter got anything wrong, and with 2 if it could not be checked.",
    )
    add = parser.add_argument
    add("--rail", required=True, help="the rail that the adapter serves")
    add(
        "--capabilities",
        type=_capabilities,
        default=",".join(CAPABILITIES),
        metavar="LIST",
        help="what the rail can do, or none (default: %(default)s)",
    )
    add("--currency", default="GBP", metavar="CODE", help="the currency of the payments (default: GBP)")
    add("--payer-account", type=_account, metavar="FILE", help="the payer's account on the rail, in JSON")
    add("--payee-account", type=_account, metavar="FILE", help="the payee's account on the rail, in JSON")
    add(
        "--only",
        action="append",
        default=[],
        metavar="TEXT",
        help="play the scenarios with this in their name",
    )
    add(
        "--timeout",
        type=_seconds,
        default=45,
        metavar="SECONDS",
        help="the wait for an outcome (default: 45)",
    )
    add("--sep", default=os.environ.get("SEP_BIN", "sep"), help="the sep program (default: $SEP_BIN, or sep)")
    add(
        "command",
        nargs="+",
        metavar="COMMAND",
        help="starts the adapter; {nats_url} and {credentials} are filled in, or else both are appended",
    )
    return parser


def _capabilities(text: str) -> frozenset[str]:
    names = frozenset() if text == "none" else frozenset(text.split(","))
    if not names.issubset(CAPABILITIES):
        raise argparse.ArgumentTypeError(
            f"give any of {', '.join(CAPABILITIES)} with commas between, or none"
        )
    return names


def _account(path: str) -> Json:
    try:
        account = json.loads(Path(path).read_bytes())
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(f"cannot read {path}: {error}") from None
    if not isinstance(account, dict):
        raise argparse.ArgumentTypeError(f"{path} is not a JSON object")
    return account


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise argparse.ArgumentTypeError("give a number of seconds above zero")
    return seconds
