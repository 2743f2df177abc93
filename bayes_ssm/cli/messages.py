"""Errors and warnings, as someone at a shell needs them."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator

DEBUG = "BAYES_SSM_DEBUG"
EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError)

_KEYWORD = re.compile(
    r"\b(absent|target_accept|sampler|parameterisation|draws|transform)=['\"]?(\w+(\.\d+)?)['\"]?"
)
_CALL = re.compile(r"model\.fit\(y(?:, X)?, (.*)\)")
_OPTION = "time|dayfirst|date_format|century|decimal|missing|delimiter|encoding|header|sheet"
_OPTION += "|layout|table|member"
_OPTIONS = re.compile(rf"\boptions? ({_OPTION})\b((, | and | or )({_OPTION})\b)*")


def version() -> str:
    from importlib import metadata

    try:
        return f"bayes-ssm {metadata.version('bayes-ssm')}"
    except metadata.PackageNotFoundError:  # run from a checkout
        return "bayes-ssm, not installed"


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def for_shell(text: str) -> str:
    """A message of the library, with its keywords spelt as the options that set them."""
    text = _CALL.sub(lambda found: "bayes-ssm fit ... " + found[1].replace(",", ""), text)
    text = _KEYWORD.sub(lambda found: f"{_flag(found[1])} {found[2]}", text)
    return _OPTIONS.sub(lambda found: re.sub(_OPTION, lambda k: _flag(k[0]), found[0]), text)


def explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Ask for fewer draws, or use a shorter series."
    if isinstance(error, EXPECTED):
        return for_shell(str(error))
    return f"{type(error).__name__}: {error}. This is a bug; set {DEBUG}=1 to see where."


@contextlib.contextmanager
def shown_warnings() -> Iterator[list[str]]:
    """Print each warning once, with no source line, and collect them."""
    seen: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if category.__name__ == "FitWarning":  # a result prints its own doubts
            return
        if (text := for_shell(str(message))) not in seen:
            seen.append(text)
            print(f"Warning: {text}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("always", UserWarning)
        for category in (DeprecationWarning, FutureWarning):  # other libraries' own affairs
            warnings.simplefilter("ignore", category)
        yield seen
