"""One module a command, registered by its line here.

Its docstring is its help, `configure(parser)` adds its options, and `run(args)` does the work.
Anything slow to import is imported inside `run`.
"""

COMMANDS = (
    "fit",
    "forecast",
    "update",
    "news",
    "backtest",
    "risk",
    "impact",
    "shocks",
    "mixing",
    "smooth",
    "inspect",
    "datasets",
    "warm",
)
