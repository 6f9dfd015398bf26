"""The content of an earlier format's model.json, brought to today's."""

import ast
import re
from typing import Any

from ewnn.data.formulas import parsed
from ewnn.runs.profile import Population
from ewnn.runs.storage.codec import Arrays, Decoder, Encoder

_CONNECTIVES = {"both": ast.And, "either": ast.Or}
_CALLS_ONE = re.compile(r"\b(both|either)\s*\(")


def migrated(model: Any, arrays: Arrays, version: int) -> Any:
    """`model` as this release would have written it. New arrays are added to `arrays`."""
    if version >= 4:
        return model
    fields = dict(model["fields"])
    if (spans := fields.pop("peers", None)) is not None:  # format 3 listed every entity
        population = Population.of_spans(Decoder(arrays, set()).decode(spans))
        fields["population"] = Encoder(arrays=arrays).encode(population)
    features = fields["feature_set"]["features"]
    # A feature may be called by its formula, and that name stays.
    named = [*features["features"], *features.get("rules", ())]
    define = {name: {"formula": name} for name in named if _CALLS_ONE.search(name)}
    for name, own in features["define"].items():
        define[name] = own | {"formula": own["formula"] or define.get(name, {}).get("formula")}
    rewritten = _with_connectives({"define": define, "event_when": features.get("event_when")})
    fields["feature_set"] = {"features": features | rewritten}
    for entry in (fields["data"]["mapping"]["settings"].get("join") or {}).values():
        if entry and entry.get("define"):
            entry["define"] = _with_connectives(entry["define"])
    return model | {"fields": fields}


def _with_connectives(value: Any) -> Any:
    """Formulas, or sections of them, with `and` and `or` for the transforms `both` and `either`."""
    if isinstance(value, dict):
        texts = ("label", "unit")
        return {key: own if key in texts else _with_connectives(own) for key, own in value.items()}
    if isinstance(value, str) and _CALLS_ONE.search(value):
        return ast.unparse(_Connectives().visit(parsed(value)))
    return value


class _Connectives(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if (connective := _CONNECTIVES.get(ast.unparse(node.func))) is None:
            return node
        return ast.BoolOp(connective(), [*node.args, *(own.value for own in node.keywords)])

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return node if node.id.isascii() and node.id.isidentifier() else ast.Name(f"`{node.id}`")
