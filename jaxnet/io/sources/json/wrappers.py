"""Find the list of records inside a larger object, as web services reply, to say how to take it out."""

import json
import re
import shlex

# The list is looked for in this much of the text. Chosen by judgement.
WITHIN_BYTES = 1 << 16
_TOKEN = re.compile(r'("(?:[^"\\]|\\.)*+")\s*+(:)?|\[\s*+(?=\{)|[\[\]{}]')
_LONGEST_PATH = 200  # a longer one would bury the message. A judgement.


def advice(opening: bytes) -> str | None:
    """None unless one list of objects fills most of the opening, as a list in a log's record does not."""
    text = opening.decode("utf-8", "replace").strip()
    keys: list[str] = []  # the latest in each open object
    depth = 0  # within a list
    start = None
    for token in _TOKEN.finditer(text):
        mark = token[0][0]
        if mark == "[":
            if not depth:
                start = token.start() if text.startswith("{", token.end()) else None
            depth += 1
        elif mark == "]" and depth:
            depth -= 1
            if not depth and start is not None and 2 * (token.end() - start) > len(text):
                return _in_words(keys)
        elif depth:
            continue
        elif mark == "{":
            keys.append('""')
        elif mark == "}":
            del keys[-1:]
        elif token[2] and keys:
            keys[-1] = token[1]
    return _in_words(keys) if depth and start is not None and 2 * start < len(text) else None


def _in_words(keys: list[str]) -> str | None:
    try:
        names = [json.loads(key) for key in keys]
    except ValueError:
        return None
    path = "".join(f".{name if name.isascii() and name.isidentifier() else json.dumps(name)}" for name in names)
    if not 0 < len(path) <= _LONGEST_PATH:
        return None
    command = f"jq -c {shlex.quote(path + '[]')} FILE > records.json"
    return f"has its records inside a larger JSON object; take them out with `{command}`, and give that file"
