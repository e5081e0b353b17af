"""The command ``astropy-dls``. Start with `batch`, which hands each input to `run`.

`arguments` has the options, and `products` and `cubes` make what is written.
"""

import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._plotting.display import NoDisplay
from .arguments import parse, printable


def main(argv: Sequence[str] | None = None) -> int:
    args, tasks = parse(argv)
    try:
        with _ending_cleanly():
            from .batch import run_all  # specutils takes a while to import, and --help should not

            return 0 if run_all(tasks, args) else 1
    except KeyboardInterrupt as interrupt:
        return 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    except (ConnectionError, ImportError, NoDisplay) as error:
        print(f"astropy-dls: error: {printable(str(error))}", file=sys.stderr)
        return 1


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Treat kill, a queue's time limit and a closed terminal like Ctrl-C, which tidies up."""

    def interrupt(number: int, _: Any) -> None:
        for each in before:  # A second signal, as `timeout` sends, would cut the tidying short.
            signal.signal(each, signal.SIG_IGN)
        raise KeyboardInterrupt(number)

    before = {
        number: handler
        for number in signal.Signals
        if number.name in ("SIGINT", "SIGTERM", "SIGHUP")
        and threading.current_thread() is threading.main_thread()
        and (handler := signal.getsignal(number)) in (signal.SIG_DFL, signal.default_int_handler)
    }
    for number in before:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
