"""docs/troubleshooting.md keeps up with the warnings in the code."""

import ast
import re
from functools import cache
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
# Calls whose first argument reaches the user as a warning, or as a part of one.
WARNS = re.compile(r"_?warn|warning|Witness|NotYetError|DamagedFrameError")


@cache
def modules():
    paths = [*REPOSITORY.glob("splat_slam_ros/**/*.py"), *REPOSITORY.glob("launch/*.py")]
    return {path: list(ast.walk(ast.parse(path.read_text()))) for path in paths}


def text_of(*nodes):
    parts = (part for node in nodes for part in ast.walk(node) if isinstance(part, ast.Constant))
    return "…".join(part.value for part in parts if isinstance(part.value, str))


def words_a_warning(function):
    return "warning" in function.name or (ast.get_docstring(function) or "").startswith("A warning")


def messages(nodes):
    """The nodes that hold warnings: arguments, and what a function that words one returns."""
    for node in nodes:
        if isinstance(node, ast.Call) and node.args:
            if WARNS.fullmatch(getattr(node.func, "attr", getattr(node.func, "id", ""))):
                yield node.args if "DamagedFrame" not in ast.dump(node.func) else node.args[:1]
        elif isinstance(node, ast.FunctionDef) and words_a_warning(node):
            yield from ([each] for each in ast.walk(node) if isinstance(each, ast.Return))


def warnings():
    for path, nodes in modules().items():
        assigned = [node for node in nodes if isinstance(node, ast.Assign)]
        for parts in messages(nodes):
            names = set(re.findall(r"Name\(id='(\w+)'", " ".join(map(ast.dump, parts))))
            values = [each.value for each in assigned if ast.unparse(each.targets[0]) in names]
            text = text_of(*parts, *values)
            if re.search(r"[a-z]{2} [a-z]{2}", text) and "</" not in text:  # words, not markup
                yield f"{path.name}:{parts[0].lineno}", text


@cache
def quotations():
    """From the rows whose first cell is all code spans, each in pieces between its ellipses."""
    page = (REPOSITORY / "docs/troubleshooting.md").read_text()
    cells = re.findall(r"^\| (`[^|]*`) \|", page, re.M)
    spans = [span for cell in cells for span in re.findall(r"`(.*?)`", cell)]
    return [[piece.strip() for piece in span.split("…")] for span in spans]


def is_quoted(pieces, text):
    return all(piece in text for piece in pieces)


def test_each_warning_is_on_the_troubleshooting_page():
    found = list(warnings())
    assert len(found) > 80
    assert not [each for each in found if not any(is_quoted(q, each[1]) for q in quotations())]


def test_the_page_quotes_only_what_the_code_says():
    texts = [text_of(nodes[0]) for nodes in modules().values()]
    assert not [q for q in quotations() if not any(is_quoted(q, text) for text in texts)]
