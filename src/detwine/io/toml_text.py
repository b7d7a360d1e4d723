"""TOML as people type it: slips with one possible meaning are mended, others get their remedy."""

import re
import tomllib
from typing import Any

from detwine.core.errors import InputError

# Curly quotes are text inside a string or a comment, so these are matched too.
_TOKEN = re.compile(
    r'''(?P<kept>"""[\s\S]*?"""|\#.*|'[^'\n]*')'''
    r'|"(?P<basic>(?:[^"\\\n]|\\.)*)"'
    r'|[\u201c\u201d\u201e\u00ab](?P<curly>[^"\u201c\u201d\u00bb\n]*)["\u201c\u201d\u00bb]'
    r"|[\u2018\u2019](?P<single>[^\"\u2018\u2019\n]*)[\u2018\u2019]"
    r"|(?P<minus>[\u2212\u2013])|(?P<space>[\u00a0\u2000-\u200b\u202f\u3000])"
)
# An escape that a program wrote, or else a backslash between Windows folders.
_BACKSLASH = re.compile(r'(\\[\\"]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})|\\')
_REMEDIES = (
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "Write a decimal point, not a comma; a list needs square brackets."),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\s*(#|$)", "Write true or false, in lower case."),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "A number needs a digit on each side of its point, as in 0.5."),
    (r"=\s*[-+]?[\d.]+[dD][-+]?\d", "Write the exponent with an e."),
    (r"^\s*\w+\s*=\s*(#|$)", "Give the key a value or delete the line."),
    (r"^\s*\w+\s*:", "Write key = value, with an equals sign."),
    (r"^\s*(?!memory)\w+\s*=\s*[-+]?[\d.]+\s*[a-zA-Z/]+\s*(#|$)", "Leave the unit out."),
    (r"^\s*\w+\s*=[^\"'#]*[a-zA-Z*:][^\"']*(#|$)", "Put text in double quotes."),
    (r"^\s*[^\s=\[\"'#][^=]*$", "Start a comment with #."),
)


def mend_toml(text: str) -> str:
    """Straighten a word processor's quotes, spaces and minus signs, and keep a path's backslashes."""

    def mended(match: re.Match[str]) -> str:
        kind = match.lastgroup or "kept"
        if kind in ("basic", "curly", "single"):
            return '"' + _BACKSLASH.sub(lambda found: found[1] or "\\\\", match[kind]) + '"'
        return {"minus": "-", "space": " "}.get(kind, match[0])

    return _TOKEN.sub(mended, text)


def parse_toml(text: str, where: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError(f"{where} has brackets nested too deeply to be a run file.") from error
    except ValueError as error:
        fault, _, position = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        stated = re.match(r"line (\d+)", position)
        number = min(int(stated[1]), len(lines)) if stated else len(lines)
        line = lines[number - 1].strip()[:200]
        if "overwrite" in fault or "twice" in fault:
            remedy = "It is given twice; delete one."
        else:
            remedy = next((words for pattern, words in _REMEDIES if re.search(pattern, line)), f"{fault}.")
        raise InputError(f"{where}, line {number}: `{line[:80]}` is not valid TOML. {remedy}") from error


def line_of(message: str, text: str) -> int | None:
    """The line of the key or section that a message such as "[orbit] e must be ..." is about."""
    about = re.match(r"(?:There is no section )?\[(.+?)\](?: has no key '(.*?)'| (\w+))?|The key '(.*?)'", message)
    if not about:
        return None
    section, key = about[1], about[2] or about[3] or about[4]
    current = None
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*\[\s*([A-Za-z][^\]]*?)\s*\]", line):
            current = heading[1]
        if current == section and (key is None or re.match(rf"\s*{re.escape(key)}\s*[=.]", line)):
            return number
    return None
