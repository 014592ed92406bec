"""Read one task from standard input, and write each answer as a line of JSON."""

import faulthandler
import gc
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

from uq.symbolic.timed import SECONDS, NoAnswer, unpacked


def main() -> None:
    # Should the parent be killed, this process must still end.
    faulthandler.dump_traceback_later(12 * SECONDS, exit=True)
    gc.set_threshold(100_000)
    from uq.symbolic.formula import r0_formulas
    from uq.symbolic.roots import nonnegative_roots

    tasks: dict[str, Callable[..., Iterator[Any]]] = {"r0": r0_formulas, "roots": nonnegative_roots}
    request = json.load(sys.stdin)
    try:
        for answer in tasks[request["task"]](**unpacked(request), **request["data"]):
            print(json.dumps({"answer": answer}), flush=True)
    except NoAnswer as error:
        print(json.dumps({"cause": str(error)}), flush=True)
    gc.freeze()


main()
