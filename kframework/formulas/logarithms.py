"""Products such as u·log|u|, which tend to 0 with u but would evaluate to 0·∞ there."""

from .substitution import substitute
from .tree import OPERATIONS, ZERO, Node, add, apply, number

TINY = number(1e-300)  # it changes no digit of a number above 1e-284


def continued_to_zero(tree: Node, name: str, tamed: bool = False) -> Node:
    """The tree with log(X + TINY) for each log(X) that a vanishing factor has `tamed`."""

    def vanishes(node: Node) -> bool:
        return substitute(node, name, ZERO) is ZERO

    if name not in tree.variables or tree.op not in OPERATIONS:
        return tree
    if tamed and tree.op == "log" and vanishes(tree.args[0]):
        return apply("log", add(tree.args[0], TINY))
    tamed = tamed or (tree.op == "*" and vanishes(tree))
    return apply(tree.op, *(continued_to_zero(arg, name, tamed) for arg in tree.args))
