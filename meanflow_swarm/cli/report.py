"""`report`: judge and draw a run folder again, or finish one that was cut off."""

from __future__ import annotations

from typing import Any

from ..base import keys
from ..judging.verdict import INCOMPLETE
from ..report import results


def main(options: dict[str, Any]) -> int:
    out = keys.path(options["folder"])
    result, recovered = results.reopen(out)
    write = result.save if recovered else result.save_report
    write(out, animation=options["animation"], html=options["html"])
    print(results.summary(result.report, out))
    return INCOMPLETE if options["strict"] and not result.complete else 0
