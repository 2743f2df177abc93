"""Write the pieces of a model as the command line reads them."""

import dataclasses
import keyword
import re
import shlex
from collections.abc import Iterable

from bayes_ssm.parameters.stored import Stored
from bayes_ssm.results.report.words import unlogged

_RESERVED = ("true", "false", "none", "inf")


def formula(pieces: Iterable[Stored]) -> str:
    return " + ".join(map(_piece, pieces)) or "none"


def quoted(word: str) -> str:
    """For a shell, and as a person would type it."""
    return f'"{word}"' if "'" in word and not re.search(r'["$`\\!]', word) else shlex.quote(word)


def _piece(piece: Stored) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(piece).__name__).lower()
    given: list[str] = []
    fields = dataclasses.fields(piece.stand_in())  # type: ignore[arg-type]
    for k, field in enumerate(sorted(fields, key=lambda field: field.kw_only is True)):
        value = getattr(piece.stand_in(), field.name)
        if field.name == "columns":
            given += map(_value, value)
        elif k == 0 and field.kw_only is not True and value is not None and _is_usually_bare(field):
            given.append(_value(value))
        elif isinstance(value, bool) != isinstance(field.default, bool) or value != field.default:
            given.append(f"{field.name}={_value(value)}")
    return f"{name}({', '.join(given)})" if given else name


def _is_usually_bare(field: "dataclasses.Field[object]") -> bool:
    return field.default is dataclasses.MISSING or field.name in ("p", "order", "when")


def _value(value: object) -> str:
    if isinstance(value, Stored):
        text = _piece(value)
        return text if text.endswith(")") else f"{text}()"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if not isinstance(value, str):
        return repr(value).lower().removesuffix(".0")
    if raw := unlogged(value):
        return f"log({_value(raw)})"
    is_word = value.isascii() and value.isidentifier() and not keyword.iskeyword(value)
    return value if is_word and value.lower() not in _RESERVED else repr(value)
