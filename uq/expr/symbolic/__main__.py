"""Read one task from standard input, and write each answer as a line of JSON."""

import gc
import json
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

from uq.expr.symbolic.limit import limit_processor_time
from uq.expr.symbolic.timed import NoAnswer, unpacked


def main() -> None:
    gc.set_threshold(100_000)
    from sympy.core import random

    from uq.expr.symbolic.formula import r0_formulas
    from uq.expr.symbolic.roots import nonnegative_roots

    tasks: dict[str, Callable[..., Iterator[Any]]] = {"r0": r0_formulas, "roots": nonnegative_roots}
    request = json.load(sys.stdin)
    random.seed(0)  # Factoring tries random points, and should do the same work every time.
    limit_processor_time(request["seconds"])
    cause = "the algebra has no answer"
    try:
        for answer in tasks[request["task"]](**unpacked(request), **request["data"]):
            print(json.dumps({"answer": answer}), flush=True)
    except NoAnswer as error:
        cause = str(error)
    print(json.dumps({"cause": cause}), flush=True)  # This line also marks the task as finished.
    os._exit(0)  # Freeing SymPy's objects would count toward the limit.


main()
