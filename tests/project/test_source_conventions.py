import ast
from collections import Counter

from delaywell.errors import CAUSES
from delaywell.files import PACKAGE

NODES = [node for path in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]


def literals(node):
    """The strings that an expression may stand for."""
    match node:
        case ast.Constant(value=str() as text):
            return [text]
        case ast.IfExp(body=body, orelse=other):
            return literals(body) + literals(other)
        case ast.Tuple(elts=parts) | ast.List(elts=parts) | ast.Set(elts=parts):
            return [text for part in parts for text in literals(part)]
        case ast.Dict(keys=keys):
            return [text for key in keys for text in literals(key)]
    return []


def causes_in(node):
    """Those that it raises, compares with, or writes as a status."""
    match node:
        case ast.Call(func=ast.Name(id=name), args=args, keywords=keywords):
            given = [keyword.value for keyword in keywords if keyword.arg == "cause"]
            given += args[1:2] if name.endswith("Error") else args[:1] * (name == "Feature")
            return [text for each in given for text in literals(each) if text.isidentifier()]
        case ast.Compare(left=ast.Attribute(attr="cause"), comparators=[other]):
            return literals(other)
        case ast.Dict(keys=keys, values=values):
            pairs = zip(keys, values, strict=True)
            found = [t for key, v in pairs if literals(key) == ["status"] for t in literals(v)]
            return [text for text in found if text != "string"]  # a column's type
        case ast.Assign(targets=[target], value=value) | ast.AnnAssign(target=target, value=value):
            name = ast.unparse(target).partition("[")[0]
            return literals(value) if name in ("status", "FAILURES", "CAUSES") else []
    return []


def test_the_list_of_causes_is_that_of_the_source():
    own = next(n for n in NODES if isinstance(n, ast.Assign) and literals(n.value) == list(CAUSES))
    used = {cause for node in NODES if node is not own for cause in causes_in(node)}
    assert used - {"ok"} == set(CAUSES) - {"failed"}


def test_no_class_name_means_two_things():
    names = Counter(node.name for node in NODES if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
