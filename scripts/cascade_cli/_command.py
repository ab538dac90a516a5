"""The checks that every command makes before it does any work."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from cascade_cli._inputs import refuse_replacing_inputs


class CheckedCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse a repeated single-value option, as the parser would silently keep the last."""
        given: list[Any] = self.make_parser(ctx).parse_args(list(args))[2]
        rest = super().parse_args(ctx, args)  # first, so that --help always answers
        for option, times in Counter(given).items():
            if times > 1 and not (option.multiple or option.is_flag):
                ctx.fail(
                    f"{option.opts[0]} is given {times} times, but cascade {self.name} takes only "
                    "one; run the command once for each"
                )
        return rest

    def invoke(self, ctx: Any) -> Any:
        refuse_replacing_inputs(str(self.name), ctx.params)
        return super().invoke(ctx)
