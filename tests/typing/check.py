"""Hold the public types to the truth, as mypy and pyright see them from a user's program.

Every example of the manual must pass, each of wrong_calls.py must fail, and few annotations may
be `Any`. It needs the `lint` extra: `python tests/typing/check.py`.
"""

import ast
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
WRONG = Path(__file__).resolve().with_name("wrong_calls.py")
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
MOST_ANY = 0.05


def program(page):
    """The page's Python, on the lines where the page has it."""
    text, source = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        source += "\n" * (text.count("\n", 0, block.start(1)) - source.count("\n")) + block[1]
    return source


def output(*command):
    environment = os.environ | {"PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"}
    arguments = [sys.executable, "-m", *map(str, command)]
    done = subprocess.run(arguments, cwd=ROOT, env=environment, capture_output=True, text=True)
    if done.returncode > 1:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


def mypy(folder):
    flags = ["--allow-untyped-defs", "--allow-redefinition", "--follow-imports=silent", "-O=json"]
    flags += [f"--cache-dir={ROOT / '.mypy_cache' / 'manual'}"]
    found = [json.loads(line) for line in output("mypy", *flags, folder).splitlines() if line]
    return [
        (Path(x["file"]).name, x["line"], x["message"]) for x in found if x["severity"] == "error"
    ]


def pyright(folder):
    (folder / "pyrightconfig.json").write_text(json.dumps({"extraPaths": [str(ROOT)]}))
    report = output("pyright", "--outputjson", "--pythonpath", sys.executable, "-p", folder)
    return [
        (Path(x["file"]).name, x["range"]["start"]["line"] + 1, x["message"])
        for x in json.loads(report)["generalDiagnostics"]
        if x["severity"] == "error"
    ]


def share_of_any():
    annotations = [
        ast.unparse(annotation)
        for path in (ROOT / "bayes_ssm").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if (annotation := getattr(node, "annotation", None) or getattr(node, "returns", None))
    ]
    return sum(bool(re.search(r"\bAny\b", text)) for text in annotations) / len(annotations)


def faults():
    source = WRONG.read_text(encoding="utf-8")
    mistakes = {call.lineno for call in ast.parse(source).body[-1].body}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / WRONG.name).write_text(source, encoding="utf-8")
        for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
            file = folder / f"page_{page.stem.replace('-', '_')}.py"
            file.write_text(program(page), encoding="utf-8")
        for checker in (mypy, pyright):
            errors = checker(folder)
            for file, line, message in errors:
                if file != WRONG.name or line not in mistakes:
                    yield f"{checker.__name__} rejects {file}:{line}: {message.splitlines()[0]}"
            for line in sorted(mistakes - {at for file, at, _ in errors if file == WRONG.name}):
                yield f"{checker.__name__} accepts {source.splitlines()[line - 1].strip()}"
    print(f"Any is in {(share := share_of_any()):.1%} of the annotations.")
    if share >= MOST_ANY:
        yield f"That should be under {MOST_ANY:.0%}."


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
